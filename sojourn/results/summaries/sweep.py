"""A sweep in a few lines, for people to read."""

import math
from typing import Any

import pandas as pd

from sojourn.results.labels import WORDS, label
from sojourn.results.summaries.layout import columns
from sojourn.results.sweep import SweepResult

_PER = 100_000
_MOST_LINES = 60
_MOST_FRONTIERS = 4
_USUAL = ("mortality_reduction", "stage_shift", "late_stage", "overdiagnosed")
_ONE_STAGE = ("screen_detected", "clinical", "lead_time", "overdiagnosed")
_PERCENT = ("stage_shift", "mortality_reduction")
_AS_THEY_ARE = ("lead_time", "life_years", "number_needed_to_screen", "wait")


def summary(result: SweepResult) -> str:
    """The main totals of each arm at each place on the grid, then the frontier."""
    blocks = [_heading(result), _totals(result), *_frontiers(result)]
    return "\n\n".join(filter(None, blocks))


def totals(result: SweepResult) -> pd.DataFrame:
    """Each measure's total by place on the grid and arm: `value`, and with draws its interval."""
    table = result.table if result.intervals is None else result.intervals
    for key in ("stratum", "stage", "round"):
        table = table[table[key] == "all"] if key in table else table
    # Of an arm's diseases, the last holds the total.
    table = table.drop_duplicates([*result.grid, "arm", "measure"], keep="last")
    return table.rename(columns={"mean": "value"})


def main_measures(result: SweepResult, rows: pd.DataFrame) -> list[str]:
    """Among `totals`, the measures that were asked for, or else those that say the most."""
    if result.measures:
        return [name for name in result.measures if name in set(rows["measure"])]
    used = set(rows["measure"][rows["value"] != 0])
    usual = _USUAL if "late_stage" in used else _ONE_STAGE
    return [name for name in usual if name in used]


def _heading(result: SweepResult) -> str:
    scenario = result.scenario
    places = math.prod(map(len, result.grid.values()))
    parts = [f"A grid of {places:,}"] * bool(result.grid)
    parts += [] if result.draws is None else [f"{len(result.draws):,} draws"]
    if result.engine == "analytic":
        how = "exact values"
    else:
        varied = {"population", "population.size"} & set(result.grid)
        lives = (
            "simulated lives" if varied else f"{scenario.population.size:,} simulated lives each"
        )
        how = f"{lives} ({result.engine} engine, seed {result.seed})"
    lines = [
        scenario.name or scenario.origin or "Scenario",
        f"{' by '.join(parts)}: {how}. Counts are per {_PER:,} people enrolled.",
    ]
    if result.draws is not None:
        lines.append(f"Means, with the central {100 * result.level:g}% of the draws.")
    elif result.engine != "analytic":
        lines.append("After ± stands one standard error of the simulation.")
    lines += [f"Set: {name}={label(own[0])}" for name, own in result.grid.items() if len(own) == 1]
    return "\n".join(lines)


def _figure(value: float, like: float | None = None) -> str:
    size = abs(value if like is None else like)
    return f"{value + 0.0:,.{0 if size >= 100 or not size else 1 if size >= 1 else 2}f}"


def _cell(factor: float, unit: str, value: float, se: float, ends: tuple[float, ...] = ()) -> str:
    value *= factor
    like = 1 if unit else value / 10 if factor == 1 and abs(value) < 100 else value
    text = _figure(value, like) + unit
    if ends and ends[0] != ends[1]:
        return f"{text} ({' to '.join(_figure(end * factor, like) for end in ends)})"
    return f"{text} ± {_figure(se * factor, like)}" if se > 0 and not ends else text


def _totals(result: SweepResult) -> str:
    table = totals(result)
    measures = main_measures(result, table)
    table = table[table["measure"].isin(measures)]
    keys = [*(name for name, values in result.grid.items() if len(values) > 1), "arm"]
    count = len(table.drop_duplicates(keys))
    lines: dict[tuple[Any, ...], dict[str, str]] = {}
    for row in table.head((_MOST_LINES + 1) * len(measures)).to_dict("records"):
        name = row["measure"]
        unit = "%" * (name in _PERCENT)
        factor = 100 if unit else 1 if name in _AS_THEY_ARE else _PER
        ends = (row["lower"], row["upper"]) if "lower" in row else ()
        cells = lines.setdefault(tuple(row[key] for key in keys), {})
        cells[name] = _cell(factor, unit, row["value"], row["se"], ends)
    if not lines:
        return ""
    rows = [[*keys, *measures]]
    for place, cells in list(lines.items())[:_MOST_LINES]:
        rows.append([*map(label, place), *(cells.get(name, "-") for name in measures)])
    return columns(rows, left=len(keys)) + _more(count, "--format csv")


def _more(count: int, option: str) -> str:
    more = count - _MOST_LINES
    return f"\n... and {more:,} more; {option} gives them all" if more > 0 else ""


def _frontiers(result: SweepResult) -> list[str]:
    if result.frontier is None:
        return []
    if not result.frontier["benefit"].any():
        return [f"No strategy differs from the first in {WORDS[result.benefit]}."]
    count = math.prod(len(result.grid[name]) for name in result.settings)
    if count > _MOST_FRONTIERS:
        return [f"There are {count:,} frontiers; --format csv --table frontier gives them."]
    varied = [name for name in result.settings if len(result.grid[name]) > 1]
    groups = result.frontier.groupby(varied, sort=False) if varied else [((), result.frontier)]
    blocks = []
    for values, own in groups:
        at = ", ".join(f"{name}={label(v)}" for name, v in zip(varied, values, strict=True))
        title = f"Frontier of {WORDS[result.benefit]} against {WORDS[result.cost]}"
        blocks.append(f"{title}{f', at {at}' * bool(at)}\n{_frontier(own)}")
    ratio = f"The ratio is the extra {WORDS[result.cost]} for each extra unit of benefit."
    noise = "" if result.engine == "analytic" else "\nSimulation error can decide a close call."
    return [*blocks, ratio + noise]


def _frontier(table: pd.DataFrame) -> str:
    drawn = "efficient_share" in table
    rows = [["strategy", "status", "cost", "benefit", "ratio", *["efficient in"] * drawn]]
    # In a long list, the efficient strategies are the ones to show.
    shown = table if len(table) <= _MOST_LINES else table[table["status"] == "efficient"]
    for row in shown.to_dict("records"):
        ends = (row["benefit_lower"], row["benefit_upper"]) if drawn else ()
        cells = [
            _figure(row["cost"] * _PER),
            _cell(_PER, "", row["benefit"], row["benefit_se"], ends),
            "-" if math.isnan(row["ratio"]) else _figure(row["ratio"]),
        ]
        cells += [f"{row['efficient_share']:.0%}"] if drawn else []
        rows.append([row["strategy"], row["status"], *cells])
    hidden = len(table) - len(shown)
    return columns(rows, left=2) + f"\n... and {hidden:,} that are not efficient" * bool(hidden)
