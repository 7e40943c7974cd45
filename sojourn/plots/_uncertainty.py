"""How well the data pin a fit down: profiles, joint regions, and bands from its draws."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from scipy.special import chdtri

from sojourn.plots import _canvas as canvas
from sojourn.results.fit import FitResult
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.history import History
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats

_MOST_DRAWS = 400
# For each band: its axes, and its curve at some years.
BANDS: dict[str, tuple[str, str, Callable[[History, Floats], Floats]]] = {
    "onset": ("Age, years", "Risk of onset by this age, %", lambda h, t: h.onset.cdf(t)),
    "early_stage": (
        "Years since onset",
        "Still early and without\nsymptoms, if unscreened, %",
        lambda h, t: (
            h.indolent + (1 - h.indolent) * h.early_to_late.sf(t) * h.early_to_clinical.sf(t)
        ),
    ),
    "late_stage": (
        "Years since the late stage began",
        "Still without symptoms, %",
        lambda h, t: h.late_to_clinical.sf(t),
    ),
    "early_survival": (
        "Years since clinical diagnosis",
        "Net survival, early stage, %",
        lambda h, t: h.survival[0].sf(t),
    ),
    "late_survival": (
        "Years since clinical diagnosis",
        "Net survival, late stage, %",
        lambda h, t: h.survival[1].sf(t),
    ),
}


def profile(result: FitResult, ax: Axes | None = None, *, quantity: str | None = None) -> Axes:
    """The profile likelihood of a parameter or derived quantity; by default of the first."""
    from scipy.interpolate import PchipInterpolator

    canvas.require(result, FitResult, "fit")
    if result.profiles is None:
        raise InputError('this fit has no profiles; fit with intervals="profile"')
    names = result.profiles["quantity"].unique().tolist()
    quantity = canvas.chosen("quantity", quantity, names, names[0])
    own = result.profiles[result.profiles["quantity"] == quantity].dropna()
    own = own.drop_duplicates("value").sort_values("value")
    value, rise = own["value"].to_numpy(float), own["deviance_rise"].to_numpy(float)
    found = result.intervals[result.intervals["quantity"] == quantity]
    limits = found[found["method"] == "profile"].iloc[0]
    logged = value[0] > 0 and value[-1] > 30 * value[0]

    ax, cut = canvas.axes(ax), chdtri(1, 1 - result.level)
    if len(value) > 1:
        # The signed root of a profile is nearly straight, so a few points draw it well.
        scale = np.log if logged else np.asarray
        root = PchipInterpolator(scale(value), np.sign(value - limits["estimate"]) * np.sqrt(rise))
        x = (np.geomspace if logged else np.linspace)(value[0], value[-1], 120)
        ax.plot(x, root(scale(x)) ** 2, color=canvas.BLUE)
    ax.plot(value, rise, ".", color=canvas.BLUE)
    ax.plot(limits["estimate"], 0, "o", color=canvas.INK, clip_on=False, label="Estimate")
    label = f"{100 * result.level:g}% limit"
    ax.axhline(cut, color=canvas.VERMILION, linestyle="--", linewidth=1, label=label)
    ends = limits[["lower", "upper"]].to_numpy(float)
    # An end that the curve never reached is a bound, and not a crossing.
    ends = ends[rise[[0, -1]] > 0.9 * cut]
    ax.vlines(ends, 0, cut, color=canvas.VERMILION, linestyle=":", linewidth=1)
    ax.set_ylim(0, 1.7 * cut)
    if logged:
        ax.set_xscale("log")
        canvas.log_ticks(ax.xaxis)
    else:
        canvas.few_ticks(ax.xaxis, 5)
    canvas.numbered(ax.xaxis, grid=False)
    return canvas.finish(ax, canvas.path_label(quantity), "Rise in deviance")


def region(result: FitResult, ax: Axes | None = None) -> Axes:
    """The joint confidence region of the two parameters that `fit` was given as `region`."""
    canvas.require(result, FitResult, "fit")
    if result.region is None:
        raise InputError("none was asked for; give fit two parameters as its region")
    if len(result.region) < 3:
        raise InputError("the data set it no edge")
    x, y = result.region.columns[:2]
    edge, best = result.region, result.table.set_index("parameter")["estimate"]

    ax, label = canvas.axes(ax), f"{100 * result.level:g}% region"
    ax.fill(edge[x], edge[y], facecolor=(canvas.SKY, 0.3), edgecolor=canvas.BLUE, label=label)
    if (cut := edge[edge["on_bound"].astype(bool)]).size:
        ax.plot(cut[x], cut[y], "x", color=canvas.VERMILION, label="Not closed by the data")
    ax.plot(best[x], best[y], "o", color=canvas.INK, label="Estimate")
    canvas.few_ticks(ax.xaxis, 5)
    canvas.numbered(ax.xaxis)
    canvas.numbered(ax.yaxis)
    return canvas.finish(ax, canvas.path_label(x), canvas.path_label(y).replace(", ", ",\n"))


def bands(
    result: FitResult,
    ax: Axes | None = None,
    *,
    curve: str = "onset",
    disease: str | None = None,
    stratum: str | None = None,
) -> Axes:
    """A fitted curve, with pointwise bands from the fit's posterior or bootstrap draws.

    `curve` is `onset`, `early_stage`, `late_stage`, `early_survival` or `late_survival`.
    """
    canvas.require(result, FitResult, "fit")
    if result.draws is None or result.scenario is None:
        raise InputError("this fit has no draws; ask it for a posterior or a bootstrap")
    fitted = result.scenario
    x, y, at = BANDS[canvas.chosen("curve", curve, BANDS, curve)]
    disease = canvas.chosen("disease", disease, fitted.diseases, result.fitted["disease"].iloc[0])
    strata = [cohort.stratum for cohort in fitted.cohorts if disease in cohort.diseases]
    stratum = canvas.chosen("stratum", stratum, strata, strata[0])

    def history(scenario: Scenario) -> History:
        return next(c for c in scenario.cohorts if c.stratum == stratum).diseases[disease]

    years = _years(curve, lambda t: at(history(fitted), t))
    # Evenly spaced draws could all come from one walker of the sampler.
    draws = result.draws.sample(min(len(result.draws), _MOST_DRAWS), random_state=0)
    curves = np.array([at(history(fitted.replace(row)), years) for row in draws.to_dict("records")])
    if np.ptp(curves, axis=0).max() < 1e-12:
        raise InputError(f"no fitted parameter changes the curve {curve}")

    ax = canvas.axes(ax)
    for level, alpha in ((result.level, 0.3), (0.5, 0.7)):
        low, high = 100 * np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=0)
        label = f"{100 * level:g}% band"
        ax.fill_between(years, low, high, color=canvas.SKY, alpha=alpha, lw=0, label=label)
    ax.plot(years, 100 * at(history(fitted), years), color=canvas.INK, label="Best fit")
    ax.set(xlim=(years[0], years[-1]), ylim=(0, None))
    canvas.numbered(ax.yaxis)
    source = f"{len(draws):,} {'bootstrap' if result.posterior is None else 'posterior'} draws"
    return canvas.finish(ax, x, y, source + f", {canvas.plain(stratum, 20)}" * (stratum != "all"))


def varying_bands(result: FitResult) -> list[tuple[str, str]]:
    """Each disease and curve that a fit's draws move."""
    if result.draws is None or result.scenario is None:
        return []
    some = result.draws.iloc[[0, len(result.draws) // 2, -1]].to_dict("records")
    scenarios = [result.scenario, *map(result.scenario.replace, some)]
    years, found = np.geomspace(0.1, 90, 30), []
    for disease in result.scenario.diseases:
        histories = [
            next(c.diseases[disease] for c in own.cohorts if disease in c.diseases)
            for own in scenarios
        ]
        for curve, (_, _, at) in BANDS.items():
            if np.ptp([at(history, years) for history in histories], axis=0).max() > 1e-12:
                found.append((disease, curve))
    return found


def _years(curve: str, at: Callable[[Floats], Floats]) -> Floats:
    """The years over which a curve does nearly all of its moving."""
    years = np.linspace(0, 90 if curve == "onset" else 30, 901)
    moved = np.abs(at(years) - at(years[:1]))
    if not moved[-1]:
        return years[::10]
    if curve == "onset":
        return np.linspace(10 * (years[np.argmax(moved > 0.002 * moved[-1])] // 10), 90, 81)
    return np.linspace(0, max(years[np.argmax(moved > 0.98 * moved[-1])], 0.5), 81)
