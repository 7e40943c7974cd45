"""A fit beside its data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import gammaincinv

from sojourn.plots import _canvas as canvas
from sojourn.results.fit import FitResult
from sojourn.results.summaries.run import PER
from sojourn.scenarios.parts import Floats

_MOST_ROWS = 16
_SUMS = ["observed", "expected", "base"]
_SOURCE = "Points observed, with 95% intervals; {} fitted"


def observed_and_fitted(result: FitResult, ax: Axes | None = None, *, data: int = 1) -> Axes:
    """The counts of one `[[data]]` block, numbered from 1, against those that the fit expects.

    Incidence is drawn by age, and screening by round, added up over ages and strata.
    """
    canvas.require(result, FitResult, "fit")
    data = canvas.chosen("data", data, result.fitted["data"].unique().tolist(), data)
    cells = result.fitted[result.fitted["data"] == data]
    stage = (", " + cells["stage"]).where(cells["stage"] != "all", "")
    cells = cells.assign(series=cells["measure"].map(canvas.words) + stage)
    ax, kind = canvas.axes(ax), cells["kind"].iloc[0]
    if kind == "incidence":
        # An open last group has no middle, so it is drawn where a five-year group would be.
        middle = (cells["age_from"] + cells["age_to"].fillna(cells["age_from"] + 4) + 1) / 2
        _lines(ax, cells.assign(x=middle), rates=True)
        y = f"Cancers per {PER:,} person-years"
        return canvas.finish(ax, "Age, years", y, _SOURCE.format("lines"))
    if kind == "rounds" and cells.groupby("series")["round"].nunique().min() > 1:
        _lines(ax, cells.assign(x=cells["round"]), rates=False)
        ax.locator_params(axis="x", integer=True)
        return canvas.finish(ax, "Screening round", "Number of cancers", _SOURCE.format("lines"))
    _rows(ax, cells)
    x = "Number of deaths" if kind == "survival" else "Number of cancers"
    return canvas.finish(ax, x, "", _SOURCE.format("bars"))


def _limits(counts: pd.Series) -> Floats:
    """Garwood's exact 95% limits for Poisson counts."""
    count = counts.to_numpy(float)
    lower = np.where(count > 0, gammaincinv(np.maximum(count, 1e-9), 0.025), 0)
    return np.array([lower, gammaincinv(count + 1, 0.975)])


def _lines(ax: Axes, cells: pd.DataFrame, rates: bool) -> None:
    series = cells.groupby("series", sort=False)
    for k, (name, own) in enumerate(series):
        own = own.groupby("x")[_SUMS].sum()
        scale = PER / own["base"].to_numpy(float) if rates else 1.0
        # Side by side, so that the intervals of one round do not hide each other.
        x = own.index.to_numpy(float) + (0 if rates else 0.08 * (k - (len(series) - 1) / 2))
        style, marker = canvas.line_style(k), canvas.MARKERS[k % len(canvas.MARKERS)]
        ax.plot(x, own["expected"] * scale, linewidth=1.3, **style)
        ax.vlines(x, *_limits(own["observed"]) * scale, color=style["color"], linewidth=0.8)
        ax.plot(x, own["observed"] * scale, marker, color=style["color"], ms=4, label=name)
    ax.set_ylim(0, None)
    canvas.numbered(ax.yaxis)


def _rows(ax: Axes, cells: pd.DataFrame) -> None:
    names = cells["series"]
    spans = zip(cells["years_from"], cells["years_to"], strict=True)
    periods = [f"{a:g}-{b:g} y" if b < np.inf else f"{a:g}+ y" if a >= 0 else "" for a, b in spans]
    rounds = [f"round {k:g}" if k >= 0 else "" for k in cells["round"]]
    for detail in (periods, rounds):
        finer = names + [f", {text}" if text else "" for text in detail]
        if names.nunique() < finer.nunique() <= _MOST_ROWS:
            names = finer
    own = cells.groupby(names, sort=False)[_SUMS].sum()
    if (used := own["observed"] + own["expected"] > 0).any():
        own = own[used]
    y = np.arange(len(own))
    ax.barh(y, own["expected"], 0.6, color=canvas.SKY, label="Fitted")
    ax.hlines(y, *_limits(own["observed"]), color=canvas.INK, linewidth=0.8)
    ax.plot(own["observed"], y, "o", color=canvas.INK, markersize=4, label="Observed")
    canvas.rows(ax, list(own.index), 36)
    canvas.numbered(ax.xaxis)
