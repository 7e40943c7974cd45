"""Profile likelihoods: of a parameter, of any derived quantity, and of two parameters together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.calibrate.derived import Quantity
from sojourn.calibrate.optimise import Peak, Pull, climb
from sojourn.calibrate.problem import Problem
from sojourn.scenarios.parts import Floats

# A limit is placed by interpolation once the root of the rise is this close to its target.
_CLOSE = 0.01
_TOLERANCE = 2e-3
_POINTS = 30
# A profile that dips this far below the peak has found a better one.
BETTER = 0.01
# A quantity that can grow or shrink by this log factor is called unbounded.
UNBOUNDED = 9.0


@dataclass(frozen=True)
class Trace:
    """One side of a profile: peaks at growing `distances` from the estimate, and its `limit`.

    The limit is NaN if it could not be found. It is `open` if the profile had not risen enough
    where the search had to stop.
    """

    distances: list[float]
    peaks: list[Peak]
    limit: float
    open: bool = False

    @property
    def at_limit(self) -> Peak:
        return self.peaks[int(np.argmin(np.abs(np.subtract(self.distances, self.limit))))]


def _trace(
    peak: Peak,
    reach: Callable[[float, Floats], tuple[float, Peak]],
    heading: Floats,
    first: float,
    furthest: float,
    target: float,
) -> Trace:
    """Walk out until the root of the rise in deviance is `target`, then close in on the crossing.

    `reach(distance, guess)` gives the distance in fact reached, and the peak there.
    """
    known = [(0.0, 0.0, peak)]
    beyond, aim, limit, is_open = math.inf, min(first, furthest), math.nan, furthest <= 0
    for _ in range(0 if is_open else _POINTS):
        near = sorted(known, key=lambda entry: abs(entry[0] - aim))[:2]
        if len(near) > 1 and near[0][0] != near[1][0]:
            heading = (near[0][2].point - near[1][2].point) / (near[0][0] - near[1][0])
        distance, found = reach(aim, near[0][2].point + heading * (aim - near[0][0]))
        if not found.deviance < peak.deviance + (target + 0.5) ** 2:
            # The guess may have left the ridge: try again from the last place known to be on it.
            inner = max((entry for entry in known if entry[1] < target), key=lambda e: e[0])
            if not found.converged or found.deviance > peak.deviance + 4 * target**2:
                again = reach(aim, inner[2].point)
                distance, found = min((distance, found), again, key=lambda p: p[1].deviance)
        if found.deviance == math.inf:
            beyond = aim
        else:
            known.append((distance, math.sqrt(max(found.deviance - peak.deviance, 0)), found))
        if found.deviance < peak.deviance - BETTER:
            break
        inside = max((entry for entry in known if entry[1] < target), key=lambda e: e[0])
        outside = [entry[0] for entry in known if entry[1] >= target and entry[0] > inside[0]]
        edge = min([beyond, *outside])
        aim = _crossing(known, target, inside[0], edge)
        if abs(known[-1][1] - target) < _CLOSE or edge - inside[0] < 1e-5 * first:
            limit = aim if abs(known[-1][1] - target) < _CLOSE else inside[0]
            break
        if inside[0] >= furthest:
            is_open = True
            break
        aim = min(aim, furthest)
    known.sort(key=lambda entry: entry[0])
    distances, peaks = [entry[0] for entry in known], [entry[2] for entry in known]
    return Trace(distances, peaks, distances[-1] if is_open else min(limit, furthest), is_open)


def _crossing(
    known: Sequence[tuple[float, float, Peak]], target: float, inside: float, outside: float
) -> float:
    """Where the root of the rise should reach its target, from the points nearest to that."""
    nearest = sorted(known, key=lambda entry: abs(entry[1] - target))
    furthest = min(outside, 3 * inside if inside else math.inf)
    for count in (3, 2):
        roots = [entry[1] for entry in nearest[:count]]
        if len(roots) == count and np.diff(sorted(roots)).min() > 1e-6:
            guess = sum(
                distance * math.prod((target - o) / (root - o) for o in roots if o != root)
                for distance, root, _ in nearest[:count]
            )
            if inside < guess < furthest:
                return guess
    return furthest if outside == math.inf else (inside + outside) / 2


def _feasible(problem: Problem, guess: Floats, held: Sequence[int]) -> Floats | None:
    """The nearest point to a guess that meets the bounds and constraints."""
    space = problem.space
    point = np.clip(guess, space.least, space.most)
    if space.holds(point):
        return point
    from scipy.optimize import LinearConstraint, minimize

    bounds = [(u, u) if k in held else (space.least[k], space.most[k]) for k, u in enumerate(point)]
    inside = LinearConstraint(space.rows, ub=space.limits)
    nearest = minimize(
        lambda u: ((u - point) ** 2).sum(), point, method="SLSQP", bounds=bounds, constraints=inside
    )
    point = np.clip(nearest.x, space.least, space.most)
    return point if space.holds(point) else None


def with_held(
    problem: Problem, guess: Floats, held: Sequence[int], tolerance: float = _TOLERANCE
) -> Peak:
    """The peak with some coordinates held at the guess; of infinite deviance if none is allowed."""
    start = _feasible(problem, guess, held)
    if start is None:
        return Peak(guess, math.inf, False)
    return climb(problem, start, held=held, tolerance=tolerance, steps=60)


def along(
    problem: Problem, peak: Peak, guide: Floats, held: Sequence[int], ray: Floats, target: float
) -> Trace:
    """The profile as the `held` coordinates move out along a `ray`."""
    space, held = problem.space, list(held)
    towards = np.linalg.solve(guide[np.ix_(held, held)], ray)
    walls = np.where(ray > 0, space.most[held], space.least[held]) - peak.point[held]
    furthest = float(np.min(walls[ray != 0] / ray[ray != 0]))

    def reach(distance: float, guess: Floats) -> tuple[float, Peak]:
        start = guess.copy()
        start[held] = peak.point[held] + distance * ray
        return distance, with_held(problem, start, held)

    first = min(target / math.sqrt(ray @ towards), 1 / float(np.abs(ray).max()))
    return _trace(peak, reach, guide[:, held] @ towards, first, furthest, target)


def of_quantity(
    problem: Problem, peak: Peak, guide: Floats, quantity: Quantity, side: int, target: float
) -> Trace:
    """The profile of a derived quantity, at distances on its own log scale.

    Whatever the strength of a pull on the quantity, the fit that results lies on its profile.
    """
    space = problem.space
    centre = float(quantity.logged([space.scenario(peak.point)])[0, 0])
    slopes = quantity.slopes(problem, peak.point) / (math.exp(centre))
    spread = math.sqrt(slopes @ guide @ slopes)
    if not spread > 1e-9:
        return Trace([0.0], [peak], 0.0)
    stiffness, stops = min(spread, 1.0) / 100, list[float]()

    def pulled(distance: float, start: Floats) -> tuple[float, Peak]:
        pull = Pull(quantity.logged, centre + side * distance, stiffness, quantity.step)
        found = climb(problem, start, pull=pull, tolerance=_TOLERANCE, steps=60)
        return side * (found.pulled - centre), found

    def reach(distance: float, guess: Floats) -> tuple[float, Peak]:
        start = _feasible(problem, guess, ())
        reached, found = pulled(distance, peak.point if start is None else start)
        lag, inside = distance - reached, found.deviance < peak.deviance + (target + 1) ** 2
        if inside and lag > 1e-3 * distance:
            # The data pull back, so ask for more. If that does nothing, a bound is in the way.
            before, (reached, found) = reached, pulled(distance + lag, found.point)
            stuck = reached - before < lag / 10 and lag > stiffness
            if stuck and found.converged and found.deviance < peak.deviance + target**2:
                stops.append(reached)
        return UNBOUNDED if stops or (inside and distance >= UNBOUNDED) else reached, found

    heading, first = side * guide @ slopes / spread**2, min(target * spread, 1.0)
    trace = _trace(peak, reach, heading, first, UNBOUNDED, target)
    if stops and trace.open:
        return Trace([*trace.distances[:-1], stops[0]], trace.peaks, stops[0], open=True)
    return trace
