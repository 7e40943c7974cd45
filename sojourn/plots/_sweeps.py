"""A sweep: its frontier, and an outcome across its grid."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sojourn.commands.sweep.frontier import EFFICIENT
from sojourn.plots import _canvas as canvas
from sojourn.results.labels import WORDS, label
from sojourn.results.summaries.run import PER
from sojourn.results.summaries.sweep import totals
from sojourn.results.sweep import SweepResult
from sojourn.scenarios.errors import InputError

_MOST_NAMED = 12
_MOST_POINTS = 1_500
_MOST_LINES = 60
_UNITS = {
    "stage_shift": (100, "%"),
    "mortality_reduction": (100, "%"),
    "lead_time": (1, "years"),
    "life_years": (1, "per person"),
    "wait": (365.25, "days"),
    "number_needed_to_screen": (1, "people"),
}


def unit(measure: str) -> tuple[float, str]:
    """The factor by which a measure is shown, and the words for it."""
    return _UNITS.get(measure, (PER, f"per {PER:,} people"))


def _source(result: SweepResult) -> str:
    how = "Exact values" if result.engine == "analytic" else "Simulated"
    if result.draws is None:
        return how
    return f"{how}; mean and {100 * result.level:g}% of {len(result.draws):,} draws"


def frontier(
    result: SweepResult, ax: Axes | None = None, *, at: Mapping[str, Any] | None = None
) -> Axes:
    """Each strategy's benefit against its cost, with the efficient ones joined and numbered.

    If the sweep has a frontier for each value of its `settings`, `at` chooses among them, and the
    default is the first.
    """
    canvas.require(result, SweepResult, "sweep")
    if result.frontier is None:
        raise InputError("a frontier needs two strategies or more")
    own, at = result.frontier, at or {}
    for path in at:
        canvas.chosen("setting", path, result.settings, path)
    for path in result.settings:
        values = result.grid[path]
        own = own[own[path] == canvas.chosen(path, at.get(path), values, values[0])]
    efficient, others = own[own["status"] == EFFICIENT], own[own["status"] != EFFICIENT]
    others = others.iloc[:: len(others) // _MOST_POINTS + 1]

    ax = canvas.axes(ax)
    ax.plot(PER * efficient["cost"], PER * efficient["benefit"], "-o", color=canvas.BLUE, ms=5)
    if "benefit_lower" in own:
        ends = PER * efficient["benefit_lower"], PER * efficient["benefit_upper"]
        ax.vlines(PER * efficient["cost"], *ends, color=canvas.BLUE, linewidth=1)
    _number(ax, efficient)
    if len(others):
        x, y = PER * others["cost"], PER * others["benefit"]
        ax.plot(x, y, "o", mfc="none", mec=canvas.GREY, ms=4, zorder=1, label="Not efficient")
    ax.margins(0.08, 0.1)
    canvas.few_ticks(ax.xaxis, 4)
    canvas.numbered(ax.xaxis)
    canvas.numbered(ax.yaxis)
    cost, benefit = (WORDS[name].capitalize() for name in (result.cost, result.benefit))
    per = f"per {PER:,} people"
    return canvas.finish(ax, f"{cost} {per}", f"{benefit}\n{per}", _source(result))


def _number(ax: Axes, efficient: pd.DataFrame) -> None:
    """Number the efficient strategies by cost, and name them in the legend if they are few."""
    numbered = efficient.assign(number=np.arange(1, len(efficient) + 1))
    # Equal strategies share a point, and so a label.
    points = list(numbered.round({"cost": 8, "benefit": 8}).groupby(["cost", "benefit"])["number"])
    for place, own in points[:: math.ceil(len(points) / _MOST_NAMED)]:
        text = "\u2013".join(map(str, dict.fromkeys([own.min(), own.max()])))
        x, y = PER * np.array(place)
        ax.annotate(text, (x, y), (-4, 4), textcoords="offset points", ha="right")
    names = [f"{k}. {canvas.no_folders(name)}" for k, name in enumerate(efficient["strategy"], 1)]
    for name in names if len(names) <= _MOST_NAMED else ["Efficient, numbered by cost"]:
        ax.plot([], [], "o", color=canvas.BLUE, markersize=5, label=canvas.plain(name, 56))


def outcome(
    result: SweepResult,
    ax: Axes | None = None,
    *,
    measure: str = "stage_shift",
    along: str | None = None,
) -> Axes:
    """A measure's total along one path of the grid, by default the one with the most values.

    There is a line for each arm and each value of the other paths. With no grid, a row is an arm.
    """
    canvas.require(result, SweepResult, "sweep")
    rows = totals(result)
    if rows.empty:
        raise InputError("the outcomes are too many to keep, and are in the sweep's folder")
    measure = canvas.chosen("measure", measure, rows["measure"].unique(), measure)
    rows, (factor, words) = rows[rows["measure"] == measure], unit(measure)
    name = (
        f"{canvas.words(measure)},\n{words}"
        if factor == PER
        else f"{canvas.words(measure)}, {words}"
    )
    longest = max(result.grid, key=lambda path: len(result.grid[path]), default="arm")
    along = canvas.chosen("path", along, result.grid, longest)
    values = list(result.grid.get(along, rows["arm"].unique()))
    numeric = all(isinstance(value, Real) for value in values)
    places = {value: value if numeric else k for k, value in enumerate(values)}
    lines = _lines(result, rows, along)
    if len(lines) > _MOST_LINES:
        raise InputError(f"it would have {len(lines):,} lines")

    ax = canvas.axes(ax)
    for k, (own, style) in enumerate(lines):
        own = own.assign(place=own[along].map(places).astype(float)).sort_values("place")
        place, value = own["place"].to_numpy(), factor * own["value"].to_numpy(float)
        ends = factor * own[["lower", "upper"]].to_numpy(float).T if "lower" in own else None
        if numeric:
            ax.plot(place, value, markersize=4 * (len(own) <= 25), **style)
            if ends is not None:
                ax.fill_between(place, *ends, color=style["color"], alpha=0.15, linewidth=0)
        else:
            place = place + 0.6 * ((k + 0.5) / len(lines) - 0.5)
            style["linestyle"] = ""
            ax.plot(value, place, markersize=5, **style)
            if ends is not None:
                ax.hlines(place, *ends, color=style["color"], linewidth=1)
    axis = ax.yaxis if numeric else ax.xaxis
    canvas.few_ticks(axis, 5)
    canvas.numbered(axis)
    if numeric:
        if all(float(value).is_integer() for value in values):
            ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        return canvas.finish(ax, canvas.path_label(along), name, _source(result))
    canvas.rows(ax, [canvas.no_folders(label(value)) for value in values], 24)
    y = "" if along == "arm" else canvas.plain(along, 34)
    return canvas.finish(ax, name.replace("\n", " "), y, _source(result))


def _lines(
    result: SweepResult, rows: pd.DataFrame, along: str
) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    """The rows and look of each line. An arm has a line for each setting that changes it."""
    groups = list(rows.groupby("arm", sort=False)) if along != "arm" else [("", rows)]
    lines = []
    for number, (arm, own) in enumerate(groups):
        paths = [path for path in result.grid if path != along]
        paths = [path for path in paths if _matters(own, [*result.grid, "arm"], path)]
        own = own.drop_duplicates([along, *paths])
        for k, (keys, line) in enumerate(own.groupby(paths, sort=False) if paths else [((), own)]):
            style = canvas.line_style(k) | {"marker": canvas.MARKERS[k % len(canvas.MARKERS)]}
            if len(groups) > 1:
                arms = list(result.scenario.arm)
                style["color"] = canvas.arm_style(arms.index(arm) if arm in arms else number)[
                    "color"
                ]
            if len(groups) > 1 and not paths:
                style["marker"] = canvas.MARKERS[-1 - number % len(canvas.MARKERS)]
            names = [arm] * bool(arm) + [
                f"{'.'.join(path.split('.')[-2:])} = {canvas.no_folders(label(key))}"
                for path, key in zip(paths, keys, strict=True)
            ]
            lines.append((line, style | {"label": canvas.plain(", ".join(names), 52) or None}))
    if len(lines) > 2 * canvas.MOST_LINES:
        grey = {"color": canvas.GREY, "alpha": 0.5, "marker": "."}
        return [(line, grey | {"label": f"{len(lines)} arms and settings"}) for line, _ in lines]
    return lines


def _matters(rows: pd.DataFrame, keys: list[str], path: str) -> bool:
    values = rows.groupby([key for key in keys if key != path])["value"]
    return not np.allclose(values.min(), values.max(), rtol=1e-5, atol=0)
