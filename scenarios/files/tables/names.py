"""Headers, and the names under which each of our columns usually comes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from sojourn.scenarios.files.tables.labels import letters, plain
from sojourn.scenarios.files.tables.table import Cell, Column

# Patterns for a header as `simple` leaves it.
_USUAL = {
    "age": r"x|ages|exactage|agex|agecat(egory)?|agegrp|entryage|alter|(five|ten|single)yearages?"
    r"(groups?)?|age(groups?|bands?|class|range|interval|atdiagnosis|atentry|inyears|years)"
    r"|agerecode.*",
    "age_from": r"age(start|min|low|lower|lo|begin)|(from|start|min|lower)age",
    "age_to": r"age(end|max|high|upper|hi)|(to|end|max|upper)age",
    "stage": r"(combined|derived|seer|ajcc|tnm|summary|historic|cancer|tumou?r|clinical)*"
    r"stage(group|atdiagnosis|a|ajcc.*)?\d*",
    "cases": r"counts?|casecounts?|cancers|events|(new|incident|observed|cancer)cases"
    r"|registrations|diagnoses",
    "person_years": r"py|pys|pyrs?|pyears|personyrs|(person|woman|women|man)years(atrisk)?"
    r"|persontime|pop|population(atrisk)?|exposure",
    "round": r"rounds|(screen|screening|exam|examination)(round|number|no)?|round(number|no)",
    "screened": r"(people|persons|women|men|participants|total)(screened|examined)|screens"
    r"|attended|attenders|attendees|examined|tested",
    "screen_detected": r"(screen(ing)?)?detected(cases|cancers)?|(cases|cancers)detected"
    r"|detectedatscreen(ing)?|sd|sdc",
    "interval": r"interval(cases?|cancers?|detected)|ic",
    "stratum": r"strata|subgroup|riskgroup",
    "sex": r"gender",
    "year": r"years|period|yearofdiagnosis|calendaryear",
    "site": r"(leading)?(cancer)?sites?(recode.*)?|cancer(type)?",
    "weight": r"weights|n|counts?|number|people|persons|participants|population|share|proportion"
    r"|percent(age)?|frequency|freq",
    "qx": r"q|[n15]qx|qxn|deathprobability[a]?|probabilityof(dying|death).*",
    "mx": r"[n15]mx|mxn|(central)?(death|mortality)rate|hazard",
    "lx": r"survivors|lives[b]?|(number)?surviving(toagex)?",
    "ex": r"lifeexpectancy|expectationoflife(atagex)?",
    "se": r"standarderror|stderr",
}
_UNIT = r"n|no\.?|#|numbers?|counts?|years?|yrs?|people|persons|women|men|inclusive"
_TIME = re.compile(r"[(\[](years?|yrs?)[)\]]")
_NOT_A_COUNT = re.compile(
    r"\brates?\b|\bper\b|%|percent|thousand|million|\b1?,?000s?\b|\bas[im]?r\b|proportion"
)


@lru_cache(maxsize=4096)
def simple(header: Cell) -> str:
    """A header as letters and digits alone, without a harmless unit or a footnote mark."""
    name = re.sub(rf"(?<=.)[(\[](?:{_UNIT}|note \d+)[)\]]", "", plain(header))
    name = re.sub(r"^(?:number|num|no|n)[._ ]+(?:of[._ ]+)?(?=\w)", "", name)
    return letters(name.replace("%", "percent"))


def is_unit(cell: Cell) -> bool:
    """Whether a cell under a header only says what is counted."""
    return bool(re.fullmatch(rf"[(\[]?(?:{_UNIT}|-*)[)\]]?", plain(cell)))


def is_rate(header: str) -> bool:
    """Whether a header speaks of a rate or a scaled figure, which is no count."""
    return bool(_NOT_A_COUNT.search(plain(header).replace("_", " ")))


@lru_cache(maxsize=512)
def spellings(column: Column) -> re.Pattern[str]:
    """A pattern for every simple name of a column."""
    own = [re.escape(simple(name)) for name in (column.name, *column.synonyms)]
    return re.compile("|".join([*own, _USUAL.get(column.name, own[0])]))


@dataclass(frozen=True)
class Heading:
    """What stands over a column: its `name`, and a `group` from the row above.

    A group's label stands over its first column only, and the others have it `inherited`.
    A column that the user has named in `columns` goes by that name, its `alias`, alone.
    """

    name: str
    group: str = ""
    inherited: bool = False
    alias: str = ""

    def __str__(self) -> str:
        return f"{self.group} {self.name}".strip()

    @cached_property
    def forms(self) -> tuple[str, ...]:
        """The simple names that this column may be known by."""
        if self.alias:
            return (simple(self.alias),)
        alone = self.group if is_unit(self.name) and not self.inherited else ""
        whole = str(self) if self.name else ""
        return tuple(dict.fromkeys(simple(name) for name in (whole, alone, self.name) if name))

    def fits(self, column: Column) -> bool:
        counted = column.kind == "count" or column.is_denominator
        if counted and not self.alias and is_rate(str(self)):
            return False
        if column.name == "interval" and not self.alias and _TIME.search(plain(str(self))):
            return False
        return any(spellings(column).fullmatch(form) for form in self.forms)


def candidates(column: Column, headings: Sequence[Heading]) -> list[int]:
    """The positions that may hold a column. More than one means that the user must choose."""
    found = [i for i, heading in enumerate(headings) if heading.fits(column)]
    own = simple(column.name)
    for best in (
        [i for i in found if headings[i].alias],
        # In a life table, lx and Lx are different things.
        [i for i in found if re.sub("[()]", "", headings[i].name) == column.name == "lx"],
        # Beside a column of interval cancers, a plain 'interval' may be a length of time.
        [i for i in found if own in headings[i].forms and own != "interval"],
    ):
        if best:
            return best
    return found


def parts(column: Column) -> tuple[Column, ...]:
    """A column, and for an age also the pair that can stand in for it."""
    if column.kind != "age":
        return (column,)
    return (column, Column(f"{column.name}_from"), Column(f"{column.name}_to"))
