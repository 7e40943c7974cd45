"""The page of a sweep."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice, product
from typing import Any

import pandas as pd

from sojourn import plots
from sojourn.commands.sweep.frontier import EFFICIENT
from sojourn.plots._canvas import no_folders, words
from sojourn.plots._sweeps import unit
from sojourn.reports.page import MOST_ROWS, Figure, Page, Table, counted, number, span, title_of
from sojourn.results.labels import WORDS, label
from sojourn.results.summaries.run import PER, interval
from sojourn.results.summaries.sweep import main_measures, totals
from sojourn.results.sweep import SweepResult

_MOST_FRONTIERS = 4
_MOST_MEASURES = 6
_MOST_STRATEGIES = 40


def page(result: SweepResult) -> Page:
    rows = totals(result)
    measures = main_measures(result, rows)[:_MOST_MEASURES]
    tables = [_frontier(result, at) for at in _settings(result)]
    tables.insert(len(tables) * _of_strategies(result), _outcomes(result, rows, measures))
    return Page(
        kind=f"{'Exact' if result.engine == 'analytic' else 'Simulated'} results of a sweep",
        title=title_of(result.scenario),
        answer=_best(result) if _of_strategies(result) else _range(result, rows, measures),
        detail=(
            f"The model was {'solved' if result.engine == 'analytic' else 'simulated'} for "
            f"{_extent(result)}. The figures are not observed, and hold only as far as the "
            "assumptions below do."
        ),
        figures=partial(_figures, result, measures),
        tables=[table for table in tables if table.rows],
        assumed=list(_assumed(result)),
        method=partial(_method, result),
    )


def _of_strategies(result: SweepResult) -> bool:
    """Whether the question is which strategy to choose, and not how much a setting matters."""
    varied = any(len(result.grid[path]) > 1 for path in result.settings)
    if result.frontier is None or not result.grid or varied:
        return False
    return len(result.frontier) > 2 and bool((result.frontier["benefit"] > 0).any())


def _extent(result: SweepResult) -> str:
    parts = [counted(math.prod(map(len, result.grid.values())), "setting")] * bool(result.grid)
    parts += [] if result.draws is None else [counted(len(result.draws), "draw")]
    return " and ".join(parts)


def _best(result: SweepResult) -> str:
    own = pd.DataFrame(result.frontier)
    efficient = own[own["status"] == EFFICIENT]
    best, mean = efficient.iloc[-1], "on average " * (result.draws is not None)
    return (
        f"Of {len(own):,} strategies, {len(efficient):,} {'is' if len(efficient) == 1 else 'are'} "
        f"efficient, and \u201c{no_folders(best['strategy'])}\u201d does the most: {mean}"
        f"{number(PER * best['benefit'], 3)} {WORDS[result.benefit]} for "
        f"{number(PER * best['cost'], 3)} {WORDS[result.cost]} per {PER:,} people."
    )


def _range(result: SweepResult, rows: pd.DataFrame, measures: list[str]) -> str:
    if not measures:
        empty = "no cancer is diagnosed" if len(rows) else "the outcomes are too many to show here"
        return f"Over {_extent(result)}, {empty}."
    own, (factor, per) = rows[rows["measure"] == measures[0]], unit(measures[0])
    arm = own["arm"].iloc[-1]
    own, per = own[own["arm"] == arm], per if per == "%" else f" {per}"
    low, high = (number(factor * end, 3) for end in (own["value"].min(), own["value"].max()))
    name = words(measures[0]).lower() + " count" * (factor == PER)
    subject = f"Over {_extent(result)}, the {name} of \u201c{arm}\u201d"
    if result.draws is None:
        return f"{subject} {f'is {low}' if low == high else f'ranges from {low} to {high}'}{per}."
    if len(own) > 1:
        return f"{subject} has a mean that ranges from {low} to {high}{per}."
    limits = span(factor * own["lower"].iloc[0], factor * own["upper"].iloc[0], 3)
    return (
        f"{subject} averages {low}{per}, and {100 * result.level:g}% of draws give {limits}{per}."
    )


def _settings(result: SweepResult) -> list[dict[str, Any]]:
    """The places of the frontiers to show; none if there are too many to read."""
    paths = [path for path in result.settings if len(result.grid[path]) > 1]
    places = list(islice(product(*(result.grid[path] for path in paths)), _MOST_FRONTIERS + 1))
    if result.frontier is None or len(places) > _MOST_FRONTIERS:
        return []
    return [dict(zip(paths, place, strict=True)) for place in places]


def _at(place: dict[str, Any]) -> str:
    return "".join(f", {path} = {no_folders(label(value))}" for path, value in place.items())


def _figures(result: SweepResult, measures: list[str]) -> Iterator[Figure]:
    caption = "No other strategy, and no mixture of two, gives more for less than one on the line."
    frontiers = [
        Figure(f"The efficient frontier{_at(at)}", partial(plots.frontier, result, at=at), caption)
        for at in _settings(result)
    ]
    longest = max(result.grid.values(), key=len, default=list(result.scenario.arm))
    height = max(2.4, 0.19 * min(len(longest), 40) * any(isinstance(v, str) for v in longest))
    outcomes = [
        Figure(words(name), partial(plots.outcome, result, measure=name), "", height)
        for name in measures
    ]
    yield from frontiers + outcomes if _of_strategies(result) else outcomes + frontiers


def _cell(factor: float, value: float, ends: tuple[float, float]) -> str:
    """Three significant digits, and the interval to as many places."""
    size = abs(factor * value)
    places = min(max(2 - math.floor(math.log10(size)), 0), 6) if size else 0
    text, low, high = (f"{factor * own:z,.{places}f}" for own in (value, *ends))
    if not ends[0] < ends[1] or low == high:
        return text
    return f"{text} ({low} to {high})" if high != "inf" else f"{text} (from {low})"


def _brackets(result: SweepResult) -> str:
    if result.draws is not None:
        return f"Means, with the central {100 * result.level:g}% of the draws in brackets."
    return "In brackets are 95% intervals for simulation error." * (result.engine != "analytic")


def _outcomes(result: SweepResult, rows: pd.DataFrame, measures: list[str]) -> Table:
    keys, rows = [*result.grid, "arm"], rows[rows["measure"].isin(measures)]
    count = len(rows.drop_duplicates(keys))
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows.head((MOST_ROWS + 1) * len(measures)).to_dict("records"):
        name, value = row["measure"], row["value"]
        ends = (row["lower"], row["upper"]) if "lower" in row else interval(name, value, row["se"])
        place = (*(no_folders(label(row[key])) for key in result.grid), row["arm"])
        lines.setdefault(place, {})[name] = _cell(unit(name)[0], value, ends)
    body = [[*place, *(cells.get(name, "") for name in measures)] for place, cells in lines.items()]
    header = [*result.grid, "Arm", *(f"{words(name)}, {unit(name)[1]}" for name in measures)]
    more = f"The first {MOST_ROWS} of {count:,} rows are shown." * (count > MOST_ROWS)
    return Table("Outcomes", header, body[:MOST_ROWS], len(keys), [_brackets(result), more])


def _frontier(result: SweepResult, at: dict[str, Any]) -> Table:
    own = pd.DataFrame(result.frontier)
    for path, value in at.items():
        own = own[own[path] == value]
    efficient = own["status"] == EFFICIENT
    own = own.assign(rank=efficient.cumsum())
    shown = own if len(own) <= _MOST_STRATEGIES else own[efficient].head(MOST_ROWS)
    drawn, rows = "efficient_share" in own, []
    for row in shown.to_dict("records"):
        ends = interval(result.benefit, row["benefit"], row["benefit_se"])
        ends = (row["benefit_lower"], row["benefit_upper"]) if drawn else ends
        rows.append(
            [
                f"{row['rank']}. " * (row["status"] == EFFICIENT) + no_folders(row["strategy"]),
                *(row["status"], number(PER * row["cost"], 3), _cell(PER, row["benefit"], ends)),
                *(number(row["ratio"], 3), *([f"{row['efficient_share']:.0%}"] if drawn else [])),
            ]
        )
    cost, benefit = WORDS[result.cost], WORDS[result.benefit]
    header = ["Strategy", "Status", cost.capitalize(), benefit.capitalize(), "Ratio"]
    notes = [
        f"Counts are per {PER:,} people. {_brackets(result)} The ratio is the extra {cost} divided "
        f"by the extra {benefit}, against the efficient strategy before.",
        "Simulation error can decide a close call." * (result.engine != "analytic"),
        f"{len(own) - len(shown):,} more strategies are left out." * (len(own) > len(shown)),
    ]
    return Table(f"Strategies{_at(at)}", header + ["Draws efficient"] * drawn, rows, 2, notes)


def _assumed(result: SweepResult) -> Iterator[str]:
    for path, values in result.grid.items():
        shown = [no_folders(label(value)) for value in values[:20]] + ["\u2026"] * (
            len(values) > 20
        )
        yield f"{path} takes {counted(len(values), 'value')}: {'; '.join(shown)}"
    for path in () if result.draws is None else result.draws:
        yield f"{path} is drawn from {result.distributions.get(path, 'a table of draws')}"
    yield "these stand in for the settings of the same name below"


def _method(result: SweepResult) -> Iterator[str]:
    if result.engine != "analytic" and not {"population", "population.size"} & set(result.grid):
        yield f"Each run simulated {result.scenario.population.size:,} lives."
    if result.frontier is not None and not _settings(result):
        yield "Each setting has its own frontier, and they are too many to show."
