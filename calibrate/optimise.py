"""Maximising a likelihood from one start: Fisher scoring in a trust region.

SciPy's least-squares methods take no constraints and no records, and its quasi-Newton ones need
several times as many evaluations, each of which solves the model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.calibrate.problem import STEP, Problem
from sojourn.calibrate.space import Space
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats

Mask = NDArray[np.bool_]

_WIDEST = 3.0
# A ridge is left when this many steps together gain less than this many times the tolerance.
_CRAWL = (6, 300)


@dataclass(frozen=True)
class Pull:
    """A made-up observation of a quantity, which draws the fit along that quantity's profile."""

    quantity: Callable[[Sequence[Scenario | None]], Floats]
    target: float
    spread: float
    step: float = STEP


@dataclass(frozen=True)
class Peak:
    """Where a climb ended. `pulled` is the value there of the quantity that drew it, if any."""

    point: Floats
    deviance: float
    converged: bool
    pulled: float = np.nan


@dataclass(frozen=True)
class _Place:
    point: Floats
    values: Floats
    loss: float


class _Surface:
    """The deviance and any pull, as functions of predictors: log expected values, then the pull."""

    def __init__(self, problem: Problem, pull: Pull | None) -> None:
        self.problem, self.pull, self.size = problem, pull, problem.observed.size

    def at(self, point: Floats) -> _Place:
        scenario = self.problem.space.scenario(point)
        values = self.problem.expected_in([scenario])[0]
        loss = self.problem.deviance(values)
        if self.pull and loss < np.inf:
            values = np.r_[values, self.pull.quantity([scenario])[0]]
            loss += ((values[-1] - self.pull.target) / self.pull.spread) ** 2
        return _Place(point, values, loss if loss < np.inf else np.inf)

    def predictors(self, place: _Place) -> Floats:
        logs = np.log(self.problem.cushioned(place.values[: self.size]))
        return np.concatenate([logs, place.values[self.size :]])

    def local(self, place: _Place, free: Mask) -> tuple[Floats, Floats, Floats]:
        """The predictors' slopes, and half the loss's slope and curvature in each predictor."""
        problem, expected = self.problem, place.values[: self.size]
        cushioned = problem.cushioned(expected)
        with np.errstate(over="ignore"):
            slopes = problem.slopes(place.point, expected, free) / cushioned[:, None]
        slopes = np.clip(slopes, -1e12, 1e12)
        push, weights = problem.counted * cushioned - problem.observed, problem.weights(expected)
        if pull := self.pull:
            here = place.values[-1:]
            row = problem.slopes(place.point, here, free, pull.quantity, pull.step)
            slopes = np.vstack([slopes, row])
            push = np.r_[push, (here - pull.target) / pull.spread**2]
            weights = np.r_[weights, pull.spread**-2]
        return slopes, push, weights


class _Model:
    """A quadratic model at a point, and its best step within a radius and the bounds."""

    def __init__(
        self, space: Space, point: Floats, free: Mask, gradient: Floats, curvature: Floats
    ) -> None:
        self.space, self.point, self.gradient = space, point, gradient
        blocked = np.where(gradient > 0, point <= space.least, point >= space.most)
        self.free = free & ~(blocked & ~space.rows.any(axis=0))
        values, self.vectors = np.linalg.eigh(curvature[np.ix_(self.free, self.free)])
        self.values = np.maximum(values, 0) + 1e-9 + 1e-15 * values.max(initial=0)

    def damping(self, radius: float) -> float:
        along, damping = self.vectors.T @ self.gradient[self.free], 0.0
        for _ in range(50):
            step = along / (self.values + damping)
            length = float(np.linalg.norm(step))
            if length <= 1.1 * radius:
                break
            damping += (length / radius - 1) * length**2 / (step**2 / (self.values + damping)).sum()
        return damping

    def step(self, gradient: Floats, damping: float) -> Floats:
        roots = np.sqrt(self.values + damping)
        aim = -(self.vectors.T @ gradient[self.free]) / roots
        step = np.zeros(self.point.size)
        step[self.free] = self.vectors @ (aim / roots)
        if not self.space.holds(self.point + step):
            step[self.free] = self._bounded(roots[:, None] * self.vectors.T, aim)
        return step

    def _bounded(self, matrix: Floats, aim: Floats) -> Floats:
        """Bounded least squares, with each constraint as a stiff equation that has a slack."""
        from scipy.optimize import lsq_linear

        space, free, rules = self.space, self.free, self.space.limits.size
        stiff = 1e4 * max(float(np.abs(matrix).max()), float(np.abs(aim).max()), 1.0)
        matrix = np.block(
            [
                [matrix, np.zeros((len(matrix), rules))],
                [stiff * space.rows[:, free], stiff * np.eye(rules)],
            ]
        )
        least = np.r_[(space.least - self.point)[free], np.zeros(rules)]
        most = np.r_[(space.most - self.point)[free], np.full(rules, np.inf)]
        aim = np.r_[aim, stiff * space.slack(self.point)]
        with np.errstate(all="ignore"):
            solved = lsq_linear(matrix, aim, (least, most), method="bvls", tol=1e-14)
        return np.asarray(solved.x[: free.sum()])

    def gain(self, step: Floats) -> float:
        along = self.vectors.T @ step[self.free]
        return float(-2 * self.gradient @ step - self.values @ along**2)


def _onto(space: Space, point: Floats) -> Floats:
    """A point that rounding has left next to a bound, put on it."""
    point = np.where(point < space.least + 1e-11, space.least, point)
    return np.where(point > space.most - 1e-11, space.most, point)


def climb(
    problem: Problem,
    start: Floats,
    *,
    held: Sequence[int] = (),
    pull: Pull | None = None,
    tolerance: float = 1e-7,
    steps: int = 300,
) -> Peak:
    """The nearest maximum, to within `tolerance` of deviance, with some coordinates `held`."""
    space, surface = problem.space, _Surface(problem, pull)
    free = np.ones(start.size, dtype=bool)
    free[list(held)] = False
    place = surface.at(_onto(space, start))
    radius, losses, secant = 1.0, [place.loss], _Secant(start.size)
    converged = place.loss < np.inf and not free.any()
    while place.loss < np.inf and not converged and len(losses) <= steps:
        slopes, push, weights = surface.local(place, free)
        gradient, information = slopes.T @ push, slopes.T @ (weights[:, None] * slopes)
        curvature = secant.corrected(place, gradient, information)
        model = _Model(space, place.point, free, gradient, curvature)
        better, radius = _advance(surface, model, place, slopes, weights, radius, tolerance)
        if better is place and curvature is not information:
            model = _Model(space, place.point, free, gradient, information)
            better, radius = _advance(surface, model, place, slopes, weights, 1.0, tolerance)
        losses.append(better.loss)
        crawling = len(losses) > _CRAWL[0] and (
            losses[-1 - _CRAWL[0]] - better.loss < _CRAWL[1] * min(tolerance, 1e-4)
        )
        converged = crawling or (place.loss - better.loss < tolerance and radius > 1e-3)
        converged, place = converged or better is place, better
    deviance = problem.deviance(place.values[: surface.size]) if place.loss < np.inf else np.inf
    return Peak(place.point, deviance, converged, float(place.values[-1]) if pull else np.nan)


def _advance(
    surface: _Surface,
    model: _Model,
    place: _Place,
    slopes: Floats,
    weights: Floats,
    radius: float,
    tolerance: float,
) -> tuple[_Place, float]:
    """A better place and the next radius; the same place if there is nothing more to gain."""
    space = model.space
    while radius > 1e-12 and model.free.any():
        damping = model.damping(radius)
        step = model.step(model.gradient, damping)
        promised = model.gain(step)
        if not promised > tolerance / 10:
            break
        trial = surface.at(_onto(space, place.point + step))
        if trial.loss < np.inf and place.loss - trial.loss < 0.75 * promised:
            # Ridges bend: allow for the part of the last move that the slopes did not foresee.
            bend = surface.predictors(trial) - surface.predictors(place) - slopes @ step
            bent = model.step(model.gradient + slopes.T @ (weights * bend), damping)
            if np.linalg.norm(bent - step) < np.linalg.norm(step):
                second = surface.at(_onto(space, place.point + bent))
                trial = second if second.loss < trial.loss else trial
        ratio, length = (place.loss - trial.loss) / promised, float(np.linalg.norm(step))
        if ratio < 0.25:
            radius = min(radius, length) / min(3 - ratio, 8)
        elif ratio > 0.6:
            radius = min(max(radius, 2.5 * length), _WIDEST)
        if ratio > 1e-3:
            return trial, radius
    return place, radius


class _Secant:
    """What the information lacks of the true curvature, learned from the steps taken.

    It matters where the model fits badly, and where the information is singular.
    """

    def __init__(self, size: int) -> None:
        self.extra = np.zeros((size, size))
        self.last: tuple[_Place, Floats, Floats] | None = None

    def corrected(self, place: _Place, gradient: Floats, information: Floats) -> Floats:
        last, self.last = self.last, (place, gradient, information)
        if last is None:
            return information
        step = place.point - last[0].point
        if last[0].loss - place.loss > 20:
            self.extra[:] = 0
            return information
        unexplained = gradient - last[1] - (information + last[2]) @ step / 2
        known, wanted = step @ self.extra @ step, step @ unexplained
        if abs(known) > abs(wanted):
            self.extra *= abs(wanted / known)
        missing = unexplained - self.extra @ step
        if abs(missing @ step) > 1e-3 * np.linalg.norm(missing) * np.linalg.norm(step):
            self.extra += np.outer(missing, missing) / (missing @ step)
        return information + self.extra
