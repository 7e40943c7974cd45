"""The outcome table in a few lines, for people to read."""

import math
from collections.abc import Sequence

import pandas as pd

from sojourn.results.run import RunResult
from sojourn.results.summaries.layout import columns

PER = 100_000
_Z = 1.959964

# Label, measure, stage, the factor by which it is shown, and its unit.
_LINES: tuple[tuple[str, str, str, float, str], ...] = (
    ("Cancers diagnosed", "diagnosed", "all", PER, ""),
    ("  screen-detected, early", "screen_detected", "early", PER, ""),
    ("  screen-detected, late", "screen_detected", "late", PER, ""),
    ("  clinical, early", "clinical", "early", PER, ""),
    ("  clinical, late", "clinical", "late", PER, ""),
    ("  incidental", "incidental", "all", PER, ""),
    ("Late stage", "late_stage", "all", PER, ""),
    ("Stage shift", "stage_shift", "all", 100, "%"),
    ("Overdiagnosed", "overdiagnosed", "all", PER, ""),
    ("Mean lead time, years", "lead_time", "all", 1, ""),
    ("Disease deaths", "disease_deaths", "all", PER, ""),
    ("Mortality reduction", "mortality_reduction", "all", 100, "%"),
    ("Life-years gained", "life_years_gained", "all", PER, ""),
    ("Number needed to screen", "number_needed_to_screen", "all", 1, ""),
    ("Screens", "screens", "all", PER, ""),
    ("False positives", "false_positives", "all", PER, ""),
    ("Mean wait for work-up, days", "wait", "all", 365.25, ""),
    ("Progressed while waiting", "progressed_waiting", "all", PER, ""),
)
_BY_GROUP = ("late_stage", "stage_shift", "mortality_reduction")
_COUNTS = {"diagnosed", "screen_detected", "clinical", "incidental", "late_stage", "overdiagnosed"}
_COUNTS |= {"disease_deaths", "progressed_waiting"}

# (stratum, arm, disease, measure, stage) to the value and its standard error
_Cells = dict[tuple[str, ...], tuple[float, float]]
# stratum, disease, measure, stage, and the factor and unit to show it with
_Line = tuple[str, str, str, str, float, str]


def summary(result: RunResult) -> str:
    arms = list(result.scenario.arm)
    blocks = [columns(summary_rows(result, arms[k : k + 3])) for k in range(0, len(arms), 3)]
    return "\n\n".join([_heading(result, arms), *blocks])


def summary_rows(result: RunResult, arms: Sequence[str]) -> list[list[str]]:
    """The totals of each arm, then the main ones by disease and by stratum."""
    scenario, table = result.scenario, result.table
    strata = table["stratum"] if "stratum" in table else ["all"] * len(table)
    keys = ("arm", "disease", "measure", "stage", "round", "value", "se")
    cells: _Cells = {
        (stratum, *labels): (value, se)
        for stratum, *labels, round_, value, se in zip(
            strata, *(table[key].tolist() for key in keys), strict=True
        )
        if round_ == "all"
    }
    total = scenario.diseases[0] if len(scenario.diseases) == 1 else "all"
    lines = [(line[0], ("all", total, *line[1:])) for line in _LINES]
    groups = [(name, "all", name) for name in scenario.diseases if total == "all"]
    groups += [(name, name, total) for name in scenario.stratum]
    for label, measure, stage, factor, unit in _LINES:
        if measure in (_BY_GROUP if len(groups) <= 5 else _BY_GROUP[1:]):
            own = (measure, stage, factor, unit)
            lines += [(f"{label}: {name}", (s, d, *own)) for name, s, d in groups]
    rows = [["", *arms]]
    for label, line in lines:
        row = [_cell(cells, arm, line) for arm in arms]
        if any(row):
            rows.append([label, *(cell or "-" for cell in row)])
    return rows


def _heading(result: RunResult, arms: Sequence[str]) -> str:
    scenario = result.scenario
    years = scenario.population.follow_up
    followed = f"followed for {years:g} years" if years else "followed for life"
    if result.engine == "analytic":
        how = f"Exact values, {followed}.\nCounts are per {PER:,} people enrolled."
    else:
        how = (
            f"{scenario.population.size:,} simulated lives ({result.engine} engine, seed "
            f"{result.seed}), {followed}.\nCounts are per {PER:,} people enrolled, with 95% "
            "intervals for simulation error."
        )
    against = f" Changes are against {arms[0]}." if len(arms) > 1 else ""
    return f"{scenario.name or scenario.origin or 'Scenario'}\n{how}{against}"


def _cell(cells: _Cells, arm: str, line: _Line) -> str:
    stratum, disease, measure, stage, factor, unit = line
    value, se = cells.get((stratum, arm, disease, measure, stage), (0.0, 0.0))
    if not value and (factor == PER or (stratum, arm, disease, measure, stage) not in cells):
        return ""
    shown = abs(value) * factor
    digits = 1 if unit else 0 if shown >= 100 else 1 if shown >= 10 or factor > 1 else 2
    text = f"{value * factor:,.{digits}f}{unit}"
    if not se > 0:
        return text
    low, high = (f"{end * factor:,.{digits}f}" for end in interval(measure, value, se))
    return f"{text} ({low} to {high})" if high != "inf" else f"{text} (from {low})"


def interval(measure: str, value: float, se: float) -> tuple[float, float]:
    """A 95% interval: the score interval for counts, which stays right when they are few."""
    if measure == "number_needed_to_screen":
        spread = _Z * se / value**2
        return 1 / (1 / value + spread), 1 / (
            1 / value - spread
        ) if spread < 1 / value else math.inf
    if measure in _COUNTS and 0 < value < 1:
        pull = _Z**2 * se**2 / (value * (1 - value))
        half = math.sqrt(_Z**2 * se**2 + pull**2 / 4)
        return (value + pull / 2 - half) / (1 + pull), (value + pull / 2 + half) / (1 + pull)
    return value - _Z * se, value + _Z * se


def curves_summary(result: RunResult) -> str:
    """The totals, then each curve for all cases together, with a column for each arm."""
    blocks = [summary(result)]
    rows = result.curves if result.curves is not None else result.table.iloc[:0]
    for key in ("stratum", "disease", "stage", "would_present"):
        if key in rows and (rows[key] == "all").any():
            rows = rows[rows[key] == "all"]
    for measure, curve in rows.groupby("measure", sort=False):
        counted = measure in _COUNTS or measure == "excess_incidence"
        arms = list(dict.fromkeys(curve["arm"]))
        lines = [[f"{measure}{f' per {PER:,}' * counted}, by years", *arms]]
        for years, at in curve.groupby("years", sort=False):
            values = dict(zip(at["arm"], at["value"], strict=True))
            shown = {a: f"{v * PER:,.0f}" if counted else f"{v:.3f}" for a, v in values.items()}
            lines.append([f"  {years}".removesuffix(".0"), *(shown.get(a, "-") for a in arms)])
        blocks.append(columns(lines))
    return "\n\n".join(blocks)


def timeline_summary(events: pd.DataFrame) -> str:
    """A line for each event of a life."""
    rows = [["arm", "years", "age", "event"]]
    for event in events.fillna("").itertuples():
        about = ", ".join(filter(None, [event.disease, event.detail]))
        what = f"{event.event} ({about})" if about else event.event
        rows.append([event.arm, f"{event.years:6.2f}", f"{event.age:6.2f}", what])
    return columns(rows, left=4)
