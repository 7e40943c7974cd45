"""Estimates of the parameters and derived quantities, each with its Wald and profile intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sojourn.calibrate import profiles
from sojourn.calibrate.covariance import Curvature, critical, examine, wald
from sojourn.calibrate.derived import Quantity, quantities
from sojourn.calibrate.optimise import Peak
from sojourn.calibrate.parameters import named
from sojourn.calibrate.problem import Problem
from sojourn.calibrate.profiles import Trace
from sojourn.calibrate.search import polished
from sojourn.calibrate.workers import Workers
from sojourn.scenarios.parts import Floats

_NONE = (math.nan, math.nan)
_RAYS = 24
_ACCURATE_AT_A_LIMIT = 0.02


@dataclass(frozen=True)
class Estimate:
    """A limit is infinite where the data set none, and NaN where it was not found.

    `curve` holds the profile as (value, rise in deviance). A `cramped` one met the edge of another
    parameter's search on its way to a limit.
    """

    name: str
    value: float
    se: float = math.nan
    wald: tuple[float, float] = _NONE
    profile: tuple[float, float] | None = None
    curve: list[tuple[float, float]] = field(default_factory=list)
    cramped: bool = False


@dataclass(frozen=True)
class Fit:
    """A peak with all that is known about it."""

    problem: Problem
    peak: Peak
    curvature: Curvature
    quantities: list[Quantity]
    parameters: list[Estimate]
    derived: list[Estimate]

    @property
    def level(self) -> float:
        return self.problem.space.settings.level


def estimate(problem: Problem, peak: Peak, profile: bool, workers: Workers) -> Fit:
    """Describe a peak. Start again if a profile finds a better one, or needs a finer resolution."""
    for attempt in range(3):
        curvature = examine(problem, peak)
        fit = Fit(problem, peak, curvature, quantities(problem, peak.point), [], [])
        tasks = _profile_tasks(fit) if profile else {}
        traces = dict(zip(tasks, workers.run(list(tasks.values())), strict=True))
        passed = [own for trace in traces.values() for own in trace.peaks]
        best = min([peak, *passed], key=lambda own: own.deviance)
        ends = [t.at_limit for t in traces.values() if not t.open and len(t.peaks) > 1]
        too_coarse = any(problem.resolve(end.point, _ACCURATE_AT_A_LIMIT) for end in ends)
        if best.deviance > peak.deviance - profiles.BETTER and not too_coarse:
            break
        if attempt < 2:
            peak = polished(problem, best.point)
    else:
        fit = replace(fit, peak=replace(peak, converged=False))
    return replace(
        fit,
        parameters=[_parameter(fit, k, traces) for k in range(peak.point.size)],
        derived=[_derived(fit, quantity, traces) for quantity in fit.quantities],
    )


def _profile_tasks(fit: Fit) -> dict[tuple[str, int], Callable[[], Trace]]:
    space, target = fit.problem.space, critical(fit.level)
    shared = (fit.problem, fit.peak, fit.curvature.guide)
    names = [quantity.name for quantity in fit.quantities]
    where = space.where.replace("fit.constraints", "fit.profile")
    asked = {named(name, names, where, "derived quantity") for name in space.settings.profile}
    tasks: dict[tuple[str, int], Callable[[], Trace]] = {}
    for side in (-1, 1):
        for k, parameter in enumerate(space.parameters):
            # Any rate of a chain can swap with any other, so one rate's profile says nothing.
            if parameter.scale != "phase":
                ray = np.array([float(side)])
                tasks[parameter.name, side] = partial(profiles.along, *shared, [k], ray, target)
        for k, quantity in enumerate(fit.quantities):
            if k in asked or not quantity.costly:
                tasks[quantity.name, side] = partial(
                    profiles.of_quantity, *shared, quantity, side, target
                )
    return tasks


def _with_profile(
    fit: Fit,
    plain: Estimate,
    traces: dict[tuple[str, int], Trace],
    value_at: Callable[[float], float],
    end: Callable[[int, Trace], float],
) -> Estimate:
    """`value_at` turns a signed distance into a value; `end` is the limit of an open side."""
    if (plain.name, 1) not in traces:
        return plain
    limits, curve = [], {plain.value: 0.0}
    for side in (-1, 1):
        trace = traces[plain.name, side]
        limit = value_at(side * trace.limit) if math.isfinite(trace.limit) else math.nan
        limits.append(end(side, trace) if trace.open else limit)
        for distance, peak in zip(trace.distances[1:], trace.peaks[1:], strict=True):
            curve[value_at(side * distance)] = max(peak.deviance - fit.peak.deviance, 0.0)
    closed = [traces[plain.name, side] for side in (-1, 1) if not traces[plain.name, side].open]
    cramped = any(fit.problem.space.at_edge_of_search(trace.at_limit.point) for trace in closed)
    return replace(
        plain, profile=(limits[0], limits[1]), curve=sorted(curve.items()), cramped=cramped
    )


def _parameter(fit: Fit, k: int, traces: dict[tuple[str, int], Trace]) -> Estimate:
    parameter, centre = fit.problem.space.parameters[k], float(fit.peak.point[k])
    value, covariance = parameter.value(centre), fit.curvature.covariance
    plain = Estimate(parameter.name, value)
    if covariance is not None and covariance[k, k] > 0:
        se = math.sqrt(covariance[k, k]) * parameter.slope(value)
        lower = -math.inf if parameter.scale == "signed" else parameter.lower
        low, high = wald(value, se, lower, parameter.upper, fit.level)
        plain = replace(plain, se=se, wald=(max(low, parameter.lower), high))
    return _with_profile(
        fit,
        plain,
        traces,
        lambda distance: parameter.value(centre + distance),
        lambda side, _: parameter.upper if side > 0 else parameter.lower,
    )


def _derived(fit: Fit, quantity: Quantity, traces: dict[tuple[str, int], Trace]) -> Estimate:
    value, covariance = (
        quantity.value(fit.problem.space.final(fit.peak.point)),
        fit.curvature.covariance,
    )
    plain = Estimate(quantity.name, value)
    if covariance is not None:
        slopes = quantity.slopes(fit.problem, fit.peak.point)
        se = math.sqrt(max(float(slopes @ covariance @ slopes), 0))
        if se > 1e-7 * value:
            plain = replace(plain, se=se, wald=wald(value, se, 0, quantity.upper, fit.level))

    def value_at(distance: float) -> float:
        moved = (value + quantity.cushion) * math.exp(distance) - quantity.cushion
        return min(moved, quantity.upper) if moved > 1e-9 * quantity.cushion else 0.0

    def end(side: int, trace: Trace) -> float:
        if trace.limit < profiles.UNBOUNDED:
            return value_at(side * trace.limit)
        return quantity.upper if side > 0 else 0.0

    return _with_profile(fit, plain, traces, value_at, end)


def region(fit: Fit, pair: list[int], workers: Workers) -> tuple[Floats, list[bool]]:
    """The edge of two parameters' joint confidence region, and where a bound cuts it off."""
    space, guide = fit.problem.space, fit.curvature.guide
    angles = np.arange(_RAYS) * 2 * np.pi / _RAYS
    rays = np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.cholesky(guide[np.ix_(pair, pair)]).T
    target = math.sqrt(-2 * math.log1p(-fit.level))
    traces = workers.run(
        [partial(profiles.along, fit.problem, fit.peak, guide, pair, ray, target) for ray in rays]
    )
    found = [(t, ray) for t, ray in zip(traces, rays, strict=True) if math.isfinite(t.limit)]
    edge = [
        [
            space.parameters[k].value(fit.peak.point[k] + trace.limit * ray[i])
            for i, k in enumerate(pair)
        ]
        for trace, ray in found
    ]
    return np.array(edge).reshape(-1, 2), [trace.open for trace, _ in found]
