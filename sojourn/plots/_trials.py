"""The power of a trial against its size and follow-up, and the designs that were compared."""

from matplotlib.axes import Axes

from sojourn.plots import _canvas as canvas
from sojourn.results.design import DesignResult
from sojourn.scenarios.errors import InputError

_ANALYSES = {
    "power": "Two proportions",
    "intended_effect_power": "Intended effect",
    "assurance": "Assurance",
}


def power_by_size(result: DesignResult, ax: Axes | None = None) -> Axes:
    """Power against the number of people, at the chosen follow-up, for each analysis."""
    canvas.require(result, DesignResult, "design")
    ax, curves = canvas.axes(ax), result.by_size
    for k, (column, label) in enumerate(_ANALYSES.items()):
        if column in curves:
            ax.plot(curves["total_size"], 100 * curves[column], label=label, **canvas.line_style(k))
    size = _mark_design(result, ax, "total_size")
    values = dict(result.table.itertuples(index=False))
    test = "log-rank" if "log_rank_power" in values else "two proportions"
    for name, label, marker in (("power", test, "s"), ("intended_effect_power", "intended", "^")):
        if f"simulated_{name}" in values:
            power, low, high = (
                100 * values[f"simulated_{name}{end}"] for end in ("", "_lower", "_upper")
            )
            ax.vlines(size, low, high, color=canvas.INK, linewidth=1)
            ax.plot(size, power, marker, mfc="none", mec=canvas.INK, label=f"Simulated, {label}")
    canvas.few_ticks(ax.xaxis, 5)
    canvas.numbered(ax.xaxis, grid=False)
    source = f"Lines computed, for {result.value('follow_up'):.3g} years of follow-up"
    return canvas.finish(ax, "People in both arms together", "Power, %", source)


def power_by_follow_up(result: DesignResult, ax: Axes | None = None) -> Axes:
    """Power against the length of follow-up, at the chosen size. It can fall as well as rise."""
    canvas.require(result, DesignResult, "design")
    ax, curve = canvas.axes(ax), result.by_follow_up
    ax.plot(curve["follow_up"], 100 * curve["power"], color=canvas.BLUE, label=_ANALYSES["power"])
    _mark_design(result, ax, "follow_up")
    trial = result.scenario.trial
    x = "Follow-up, years" + " from the last entry" * bool(trial and trial.accrual)
    return canvas.finish(
        ax, x, "Power, %", f"Computed, for {result.value('total_size'):,.0f} people"
    )


def _mark_design(result: DesignResult, ax: Axes, quantity: str) -> float:
    target, x = 100 * result.value("target_power"), result.value(quantity)
    ax.axhline(target, color=canvas.GREY, ls=":", lw=1, label=f"Target, {target:g}%")
    ax.plot(x, 100 * result.value("power"), "o", color=canvas.BLUE, label="This design")
    ax.set(xlim=(0, None), ylim=(0, 102))
    canvas.numbered(ax.yaxis)
    return x


def designs(result: DesignResult, ax: Axes | None = None) -> Axes:
    """The people that each design needs against its years, by its number of screens."""
    canvas.require(result, DesignResult, "design")
    if result.designs is None:
        raise InputError("no designs were compared; give screens, intervals or follow_ups")
    own = result.designs[result.designs["benefit"].astype(bool)].astype({"people": float})
    if own.empty:
        raise InputError("no design has a benefit to detect")
    ax = canvas.axes(ax)
    for k, (screens, group) in enumerate(own.groupby("screens")):
        colour, marker = canvas.line_style(k)["color"], canvas.MARKERS[k % len(canvas.MARKERS)]
        for _, schedule in group.sort_values("years").groupby("interval", dropna=False):
            ax.plot(schedule["years"], schedule["people"], color=colour, linewidth=0.6)
        for efficient, fill in ((False, "white"), (True, colour)):
            some = group[group["efficient"] == efficient]
            label = f"{screens} screen{'s' * (screens != 1)}" if efficient else None
            ax.plot(some["years"], some["people"], marker, mec=colour, mfc=fill, ms=5, label=label)
    if own["people"].max() > 10 * own["people"].min():
        ax.set_yscale("log")
        canvas.log_ticks(ax.yaxis)
    canvas.numbered(ax.yaxis)
    y = "People needed" + ", log scale" * (ax.get_yscale() == "log")
    return canvas.finish(
        ax, "Years that the trial lasts", y, "Exact values; filled points are efficient"
    )
