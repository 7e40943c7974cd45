"""Showing what a scenario or a table was understood to say, without running anything."""

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from sojourn.results.check import CheckResult
from sojourn.scenarios import loading
from sojourn.scenarios.distributions import Distribution, Piecewise
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.files.population_tables import LifeTable, population_tables, read_mortality
from sojourn.scenarios.files.tables.entry_ages import read_entry_ages
from sojourn.scenarios.files.tables.incidence import read_incidence
from sojourn.scenarios.files.tables.options import TableFile
from sojourn.scenarios.files.tables.outcomes import read_outcomes
from sojourn.scenarios.files.tables.recognising import kind_of, read_text_cells
from sojourn.scenarios.files.tables.rounds import read_rounds
from sojourn.scenarios.files.tables.table import Table, listed, spans
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Part, explain

_READERS: dict[str, Callable[[TableFile], Table]] = {
    "rounds": read_rounds,
    "incidence": read_incidence,
    "entry_ages": read_entry_ages,
    "outcomes": read_outcomes,
    "table": read_text_cells,
}
KINDS = ("scenario", "life_table", *_READERS)
_COUNTS = ("screened", "screen_detected", "interval", "cases", "early", "late", "person_years")

Line = tuple[str, str]


def check(
    file: loading.Source,
    *,
    kind: str | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    stages: Mapping[str, Sequence[str]] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> CheckResult:
    """Read a scenario with the files that it names, or one table, and say what was understood.

    `kind` is one of `KINDS`, and is told from the file unless given. The other options are for a
    table, and mean what they mean in a scenario.
    """
    given = {
        "sheet": sheet,
        "columns": columns,
        "where": where,
        "stages": stages,
        "decimal": decimal,
        "encoding": encoding,
    }
    options = {key: value for key, value in given.items() if value not in (None, {})}
    if kind not in (None, *KINDS):
        raise InputError(f"unknown kind {kind!r}; {suggest(kind, KINDS)}")
    if isinstance(file, str | PathLike) and kind != "scenario" and (kind or _is_table(file)):
        try:
            source = TableFile.model_validate({"file": file, **options})
        except ValidationError as error:
            raise explain(error, os.fspath(file)) from None
        return _check_table(source, kind or kind_of(source))._warned()
    if options:
        raise InputError(f"{next(iter(options))} is for a table; a scenario sets it for each file")
    return _check_scenario(loading.read(file))._warned()


def _is_table(file: str | PathLike[str]) -> bool:
    path = Path(file)
    if path.suffix.lower() in (".toml", ".json"):
        return False
    try:
        if path.is_fifo() or path.is_char_device():
            start = None
        else:
            with path.open("rb") as opened:
                start = opened.read(20_000).replace(b"\0", b"")
    except (OSError, ValueError):
        return bool(path.suffix)
    if start is None:
        raise InputError(f"{file}: is a pipe or a device; save it to a file, or say its kind")
    return not re.search(rb"(?m)(^|\r)\s*\[(population|disease|arm|test|trial)[.\]]", start)


def _check_table(source: TableFile, kind: str) -> CheckResult:
    lines = [("kind", kind.replace("_", " "))]
    if kind == "life_table":
        options = source.document()
        mortality, tables = read_mortality(
            LifeTable(life_table=options.pop("file"), **options), Path()
        )
        lines += [*_table_lines(tables[0]), ("mortality", _waiting_time(mortality))]
    else:
        tables = [_READERS[kind](source)]
        lines += _table_lines(tables[0])
    notes = tables[0].notes
    if kind == "table":
        notes += (
            f"{source.file}: its columns are not those of rounds, incidence, a life table, entry "
            "ages or outcomes, so its cells are shown as written; say its kind to learn what it "
            "lacks, or name it in a [[data]] block and check the scenario",
        )
    return CheckResult(
        table=tables[0].frame,
        kind=kind,
        understood=pd.DataFrame(lines, columns=["part", "meaning"]),
        set_aside=_set_aside(tables),
        data={},
        warnings=notes,
    )


def _table_lines(table: Table) -> Iterator[Line]:
    yield "read as", "; ".join(dict.fromkeys(table.log.form))
    if table.headers:
        named = (a if a == b else f"{a} from {b!r}" for a, b in table.headers.items())
        yield "columns", "; ".join(named)
    if table.log.unread:
        yield "other columns", listed(table.log.unread, 20)
    yield "rows", f"{len(table):,}"
    counts = [name for name in _COUNTS if name in table.values and table.headers]
    if counts:
        yield "totals", "; ".join(f"{name} {table.frame[name].sum():,.12g}" for name in counts)
    for reason, rows in table.log.aside.items():
        yield "set aside", f"{spans(rows)}: {reason}"


def _set_aside(tables: Sequence[Table]) -> pd.DataFrame:
    rows = [
        (table.origin, row, reason)
        for table in tables
        for reason, numbers in table.log.aside.items()
        for row in numbers
    ]
    frame = pd.DataFrame(sorted(set(rows)), columns=["file", "row", "reason"])
    return frame.astype({"row": "int64"})


def _check_scenario(document: loading.Document) -> CheckResult:
    scenario, starts, tables = _built(document)
    tables |= population_tables(document.tables, document.folder)
    lines = list(_scenario_lines(scenario))
    lines += [(path, f"to be fitted, starting from {start:g}") for path, start in starts.items()]
    for where, table in tables.items():
        lines += [(where, table.origin), *((f"{where} {a}", b) for a, b in _table_lines(table))]
    notes = [note for table in tables.values() for note in table.notes]
    if document.path and "format" not in document.tables:
        notes.append(f"{document.origin}: has no format, and is read as format = 1; add that line")
    understood = pd.DataFrame(lines, columns=["part", "meaning"])
    return CheckResult(
        table=understood,
        scenario=scenario,
        kind="scenario",
        understood=understood,
        set_aside=_set_aside(list(tables.values())),
        data={where: table.frame for where, table in tables.items()},
        warnings=tuple(dict.fromkeys(notes)),
    )


def _built(document: loading.Document) -> tuple[Scenario, Mapping[str, float], dict[str, Table]]:
    from sojourn.calibrate.parameters import find

    if not document.tables.get("data") and not find(document)[0]:
        return document.build(), {}, {}
    from sojourn.calibrate.checking import describe

    scenario, starts, tables = describe(document)
    return scenario, starts, {f"data[{n}]": table for n, table in enumerate(tables, start=1)}


def _scenario_lines(scenario: Scenario) -> Iterator[Line]:
    if scenario.name:
        yield "name", scenario.name
    if scenario.diseases:
        yield from _study_lines(scenario)
    for name in ("trial", "curves", "fit"):
        if part := getattr(scenario, name):
            yield name, _written(part)


def _study_lines(scenario: Scenario) -> Iterator[Line]:
    years = scenario.population.follow_up
    followed = f"followed for {years:g} years" if years else "followed for life"
    yield "population", f"{scenario.population.size:,} people, {followed}"
    for name in dict.fromkeys(cohort.stratum for cohort in scenario.cohorts):
        yield from _stratum_lines(scenario, name)
    for name, test in scenario.test.items():
        yield f"test.{name}", _written(test.changed(specificity=test.specificity))
    for number, (name, arm) in enumerate(scenario.arm.items()):
        rest = {k: v for k, v in arm.document().items() if k not in ("test", "screens", "tests")}
        meaning = [_visits(scenario, name), _written(rest), "" if number else "the reference arm"]
        yield f"arm.{name}", "; ".join(filter(None, meaning))


def _stratum_lines(scenario: Scenario, name: str) -> Iterator[Line]:
    cohorts = [cohort for cohort in scenario.cohorts if cohort.stratum == name]
    prefix = f"{name}: " if scenario.stratum else ""
    share = sum(cohort.share for cohort in cohorts)
    if prefix:
        yield f"stratum.{name}", f"{share:.4g} of the population"
    ages = [cohort.entry_age for cohort in cohorts]
    mean = sum(cohort.share * cohort.entry_age for cohort in cohorts) / (share or 1)
    several = f"{len(ages)} ages from {min(ages):g} to {max(ages):g}, mean {mean:.4g}"
    yield f"{prefix}entry age", several if len(ages) > 1 else f"{ages[0]:g}"
    yield f"{prefix}other-cause death", _waiting_time(cohorts[0].mortality)
    for disease, history in cohorts[0].diseases.items():
        clocks = ("onset", "early_to_late", "early_to_clinical", "late_to_clinical")
        times = {clock: getattr(history, clock) for clock in clocks}
        times |= dict(zip(("survival.early", "survival.late"), history.survival, strict=True))
        for clock, time in times.items():
            if time.ever or not clock.startswith("survival") or history.kills:
                yield f"{prefix}{disease} {clock}", _waiting_time(time)
        if history.indolent:
            yield f"{prefix}{disease} indolent", f"{history.indolent:g} of onsets"


def _waiting_time(time: Distribution) -> str:
    """A distribution with its median, which shows a rate written for a mean at a glance."""
    if not time.ever:
        return "never"
    written = time.source if isinstance(time, Piecewise) and time.source else _written(time)
    median = float(time.ppf(time.ever / 2))
    if not math.isfinite(median):
        return written
    among = "" if time.ever == 1 else f" in the {time.ever:.4g} to whom it happens"
    return f"{written}; median {median:.4g} years{among}"


def _visits(scenario: Scenario, name: str) -> str:
    arm, first = scenario.arm[name], scenario.cohorts[0]
    if arm.policy:
        return f"{arm.test}, as a Python policy decides"
    cohort = max(scenario.cohorts, key=lambda cohort: len(cohort.visits[name]))
    visits = cohort.visits[name]
    plans = [
        f"{test} at {_written([v.time for v in visits if test in dict(v.tests)])} years from entry"
        for test in arm.schedules
    ]
    varies = any(other.visits[name] != first.visits[name] for other in scenario.cohorts)
    for_whom = f" (for entry at {cohort.entry_age:g}; other ages differ)" * varies
    return "; ".join(plans) + for_whom if visits else "no screens"


def _written(value: Any, nested: bool = False) -> str:
    """A value much as a scenario file writes it, with long lists cut short."""
    if isinstance(value, Part):
        value = value.document()
    if isinstance(value, Mapping):
        pairs = [
            str(item) if key in ("family", "model") else f"{key} = {_written(item, True)}"
            for key, item in sorted(value.items(), key=lambda p: p[0] not in ("family", "model"))
        ]
        return f"{{ {', '.join(pairs)} }}" if nested else ", ".join(pairs)
    if isinstance(value, list):
        items = [_written(item, True) for item in value]
        if len(items) > 12:
            items[6:-2] = [f"({len(items) - 8} more)"]
        return f"[{', '.join(items)}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else getattr(value, "__name__", str(value))
