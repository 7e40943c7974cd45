"""The unit of a life table's rates: per how many people, and over how long.

A title may speak of something else, as 'per 100,000 born alive' does, and a spreadsheet may show
0.005 as 0.5%. So a stated unit is set against a rough curve of human mortality.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from sojourn.scenarios.files.tables import units
from sojourn.scenarios.files.tables.table import Table

# No population's death rates are below this share of the rough curve.
_LOWEST = 1 / 20


def _level(table: Table, measure: str, years: float | None) -> float:
    """The file's rates over the usual ones. `years` is their period, by default each row's span."""
    ratios = []
    starts = sorted(table.values["age_from"])
    spans = {a: b - a for a, b in pairwise(starts)}
    for age, value in zip(table.values["age_from"], table.values[measure], strict=True):
        span = years or spans.get(age, 1.0 if len(starts) == 1 else None)
        if value > 0 and span:
            usual = 3e-4 + 3e-5 * math.exp(0.093 * min(age + span / 2, 105))
            ratios.append(value / -math.expm1(-usual * span))
    return median(ratios) if ratios else 1.0


def _distance(level: float) -> float:
    return abs(math.log(max(level, 1e-300)))


def per_person(table: Table, measure: str, elsewhere: Sequence[int]) -> Table:
    """The table with qx or mx divided by the number of people that it is stated for.

    That number is in its header, or else one of those that the file states `elsewhere`.
    """
    header = table.headers[measure]
    stated = units.scales(header)
    level = _level(table, measure, 1.0 if measure == "mx" else _stated(table, measure))
    scale = min(stated or elsewhere or [1], key=lambda own: _distance(level / own))
    if (not stated or level / scale < _LOWEST) and _distance(level) < _distance(level / scale):
        if stated:
            table.log.remarks.append(
                f"{header!r} is read as it stands, and not per {scale:,}, which would be far too "
                "low for death from all causes"
            )
        return table
    if scale == 1:
        return table
    table.log.form.append(f"{measure} per {scale:,}")
    rates = [units.divided(value, scale) for value in table.values[measure]]
    return replace(table, values={**table.values, measure: rates})


def _stated(table: Table, measure: str) -> float | None:
    """The period in a header. Five years in a table of five-year groups is each row's own span."""
    header = table.headers[measure]
    several = units.years_of_risk(header) if measure == "qx" else None
    steps = [after - before for before, after in pairwise(sorted(table.values["age_from"]))]
    if several:
        return None if steps and several == median(steps) else several
    return units.period(header)


def period(table: Table, measure: str, title: str) -> float | None:
    """The years that each qx or mx is for, if the file says so."""
    stated = _stated(table, measure)
    # 'Annual life tables' come out every year, and may still give five-year risks.
    if not stated and (titled := units.period(title)):
        unsaid = _level(table, measure, 1.0 if measure == "mx" else None)
        stated = titled if _distance(_level(table, measure, titled)) < _distance(unsaid) else None
    if stated and stated > 1:
        table.log.remarks.append(
            f"qx is read as the risk in {stated:g} years, and its mean hazard is used at the age "
            "of its row, which makes deaths come too early; yearly risks would be better"
        )
    elif stated:
        table.log.form.append(f"{measure} for {'a year' if stated == 1 else 'a month'}")
    return stated
