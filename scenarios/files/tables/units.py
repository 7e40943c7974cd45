"""Units that a header or a title states, in English, German, French, Spanish or Italian."""

import re
from decimal import Decimal
from functools import lru_cache

from sojourn.scenarios.files.tables.labels import plain, unaccented

_POWERS = {
    "hundred thousand|cent mille|cien mil|centomila|hunderttausend|lakh|100 ?k|1e\\+?0?5": 10**5,
    "ten thousand|10 ?k": 10**4,
    "millions?|millionen|millon(?:es)?|milion[ei]|mio": 10**6,
    "thousands?|tausend|tsd|mille|mil|milliers|miles|migliaia|1 ?k|'?000s?": 1000,
    "hundreds?|hundert|cent|cento|ciento|cien": 100,
}
_POWER = r"(?:10{0,2}(?:[ ,.']?000){1,2}|1,00,000|100)s?(?![,.]?\d)|10\^[2-6]|" + "|".join(_POWERS)
# What follows, as in 'per 1,000 women a year', belongs to the unit.
_PER = re.compile(
    rf"(?:\b(?:per|je|pro|pour|por(?: cada)?|par|auf|ogni|p\.) ?|/ ?)({_POWER})\b[^()\[\];,]*"
)
_TIMES = re.compile(rf"(?:(?:\bx|\*|\u00d7) ?|\b(?:in|en) |\()({_POWER})\b")
_BEFORE_SYMBOL = re.compile(rf"\b({_POWER}) ?[*x\u00d7]? ?(?=n?[qm]\(?x\b)")
# '2.3 percent interest' and '95% limits' state no unit.
_SHARES = {
    re.compile(r"(?<!\d)(?<!\d )(?:%(?!o)|\b(?:per ?cent(?:age)?s?|pct|prozent|pourcent\w*"
               r"|porcentaje|percentuale)\b)"): 100,
    re.compile(r"\u2030|%o\b|\b(?:promille|permille?)\b"): 1000,
}  # fmt: skip
_SPANS = {
    "years": (1.0, "years?|yrs?|jahren?|ans|annees|anos|anni"),
    "months": (12.0, "months|mos?|mon|mths?|monaten?|mois|meses|mesi"),
    "weeks": (365.25 / 7, "weeks|wks?|wochen|semaines|semanas|settimane"),
    "days": (365.25, r"days|(?<=[(\[])d(?=[)\]])|tagen?|jours|dias|giorni"),
}
# 'Deaths at 12 months' states no unit.
_SPAN = {
    name: re.compile(rf"(?<!\d)(?<!\d[ -])\b(?:{words}|(?<=[\w(] |.\(){name[:-1]})\b")
    for name, (_, words) in _SPANS.items()
}
_PERIODS = {
    re.compile(
        r"\b(?:annual\w*|yearly|(?:per|a|each|one|1)[ -](?:year|annum)|1q\(?x|(?:ein)?jahrlich\w*"
        r"|einjahrig\w*|(?:pro|je|im) jahr|annuel\w*|par an|anual\w*|(?:por|al) ano|annu[ao]"
        r"|all'anno|per anno)\b"
    ): 1.0,
    re.compile(r"\b(?:monthly|per month|monatlich\w*|mensuel\w*|mensual\w*|mensile)\b"): 1 / 12,
}
# '10-year risk' and 'within 10 years', but not 'in 5-year age groups'.
_SEVERAL_YEARS = re.compile(
    r"\b(\d\d?)[ -]?(?:years?|yrs?|jahres)[ -](?=risk|prob|chance|death|mortal|sterbe|q)"
    r"|\b(?:within|in|over|next|innerhalb von|binnen|sur|dans les|en|entro)(?: the next)? (\d\d?) "
    r"(?:years|jahren|ans|anos|anni)\b|\b(5|10)(?=q\(?x)"
)
_GLUED = re.compile(r"(?<=[a-z]{2})(?=(?:months|weeks|days|monate|wochen)\b)|(?<=lebens)(?=tage)")
_RAISED = str.maketrans({"\u00b2": "^2", "\u00b3": "^3", "\u2074": "^4", "\u2075": "^5"})


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Text as plain words with no accents: 'survivalmonths' and 'survival_months' are alike."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", text[:2000].translate(_RAISED))
    return _GLUED.sub(" ", " ".join(unaccented(plain(word)) for word in spaced.split()))


def _power(written: str) -> int:
    for names, power in _POWERS.items():
        if re.fullmatch(names, written):
            return power
    return int("1" + "0" * int(written[-1] if "^" in written else written.count("0")))


def scales(text: str) -> list[int]:
    """The numbers of people that a rate is said to be for: 1000 in 'qx per 1,000' or '1000 qx'."""
    said = words(text)
    patterns = (_PER, _TIMES, _BEFORE_SYMBOL)
    found = [_power(power) for pattern in patterns for power in pattern.findall(said)]
    found += [scale for pattern, scale in _SHARES.items() if pattern.search(said)]
    return list(dict.fromkeys(found))


def multiple(text: str) -> int:
    """What a number of people is counted in: 1000 in 'Population (thousands)', and 1 if unsaid."""
    found = _TIMES.search(words(text))
    return _power(found[1]) if found else 1


def multiples_in(title: str) -> list[tuple[str, int]]:
    """What a title counts in multiples: ('population', 1000) for 'Population in thousands'."""
    clauses = re.split(r"[.;:] |, (?!in |en )", words(title))
    return [
        (clause[: found.start()], _power(found[1]))
        for clause in clauses
        # 'In 100 counties' is no multiple.
        if (found := _TIMES.search(clause))
        and not (found[1][-1].isdigit() and re.match(" [a-z]", clause[found.end() :]))
    ]


def span(text: str) -> str | None:
    """years, months, weeks or days, if the text names one of them. Another wins over years."""
    named = [name for name, pattern in _SPAN.items() if pattern.search(words(text))]
    return named[-1] if named else None


def span_in_title(title: str) -> str | None:
    """The unit of 'Times in months' or 'Survival (days)'."""
    phrases = re.findall(r"\b(?:in|en|units?:) (\w+)|[(\[](\w+)[)\]]", words(title))
    named = {span("".join(phrase)) for phrase in phrases} - {None}
    return named.pop() if len(named) == 1 else None


def in_a_year(name: str) -> float:
    """How many months, weeks or days a year has."""
    return _SPANS[name][0]


def period(text: str) -> float | None:
    """The years that a risk is said to be for: 1 for 'annual'."""
    return next((years for word, years in _PERIODS.items() if word.search(words(text))), None)


def years_of_risk(header: str) -> float | None:
    """10 for '10-year risk of death'."""
    found = _SEVERAL_YEARS.search(words(header))
    years = float("".join(found.groups(""))) if found else 0
    return years if years > 1 else None


def without_scale(text: str) -> str:
    """A header without its scale or its period."""
    said = words(text)
    for pattern in (_PER, _TIMES, _BEFORE_SYMBOL, *_SHARES, *_PERIODS, _SEVERAL_YEARS):
        said = pattern.sub(" ", said)
    return re.sub(r"\b(?:in|en)\W*$", "", said)


def without_multiple(text: str) -> str:
    return _TIMES.sub(" ", words(text))


def with_span(text: str, instead: str) -> str:
    """A header with another word for its unit of time."""
    said = words(text)
    for pattern in _SPAN.values():
        said = pattern.sub(instead, said)
    return re.sub(r"\b(?:in|en)\b|[()\[\]]", " ", said)


def is_stated(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    rest = with_span(without_scale(text), "")
    return bool(scales(text) or span(text) or period(text)) and not re.search(r"\w", rest)


def divided(value: float, scale: int) -> float:
    """The number that would have been typed: 0.11 per 1,000 is 0.00011 to the last digit."""
    return float(Decimal(repr(value)) / scale)
