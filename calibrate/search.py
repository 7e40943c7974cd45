"""The best of several starts, and the number of phases that the data ask for."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sojourn.calibrate.marks import chains, dotted, phase_choices, placed
from sojourn.calibrate.optimise import Peak, climb
from sojourn.calibrate.problem import Problem
from sojourn.calibrate.space import Space
from sojourn.calibrate.workers import Workers
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.loading import Document
from sojourn.scenarios.parts import Floats

# Starts are compared at this tolerance, and only the best is taken further.
_ROUGH = 1e-2
_CANDIDATES = 3
# Phases are added until this many in a row have not lowered the BIC.
_PATIENCE = 3


@dataclass(frozen=True)
class Search:
    """The best peak, and the one that each start led to."""

    problem: Problem
    best: Peak
    peaks: list[Peak]


def maximise(problem: Problem, starts: int, seed: int, workers: Workers) -> Search:
    """Climb from the user's start and from others drawn around it."""
    space = problem.space
    points = [space.start] + [_other_start(problem, seed, k) for k in range(1, starts)]
    peaks = workers.run(
        [partial(climb, problem, point, tolerance=_ROUGH, steps=60) for point in points]
    )
    best = min(peaks, key=lambda peak: peak.deviance)
    _refuse_the_impossible(problem, best)
    final = polished(problem, _among_phase_counts(problem, best).point)
    return Search(problem, final, [final if peak is best else peak for peak in peaks])


def _among_phase_counts(problem: Problem, best: Peak) -> Peak:
    """A chain has a peak for each number of phases that take time; walk to the best of them."""
    for members in problem.space.chains.values():
        for change in (-1, 1):
            before = best
            while (
                point := _with_busy_phases(problem.space, best.point, members, change)
            ) is not None:
                other = climb(problem, point, tolerance=_ROUGH, steps=60)
                if not other.deviance < best.deviance - 5 * _ROUGH:
                    break
                best = other
            if best is not before:
                break
    return best


def _with_busy_phases(
    space: Space, point: Floats, members: list[int], change: int
) -> Floats | None:
    """The point with one phase more, or one fewer, taking time."""
    point = space.in_order(point)
    means = 1 / space.values(point)[members]
    busy = int((means > 0.2 * means[min(1, len(members) - 1)]).sum())
    if not 1 <= busy + change <= len(members):
        return None
    if change < 0:
        point[members[busy - 1 :]] = space.most[members[busy - 1 :]]
    else:
        point[members[busy]] = point[members[busy - 1]]
    # Equal rates would stay equal.
    point[members[: busy + change]] -= np.linspace(0.2, 0, busy + change)
    return np.clip(point, space.least, space.most)


def polished(problem: Problem, point: Floats) -> Peak:
    """The peak near a point, at a resolution that is accurate there."""
    problem.resolve(point)
    peak = climb(problem, point)
    while np.abs(peak.point - point).max() > 0.1 and problem.resolve(peak.point):
        point, peak = peak.point, climb(problem, peak.point)
    return replace(peak, point=problem.space.in_order(peak.point))


def _other_start(problem: Problem, seed: int, number: int) -> Floats:
    """The likeliest of a few random points, as most wild guesses explain nothing."""
    space, generator = problem.space, np.random.default_rng([seed, number])
    spreads = [0.2 if p.scale == "signed" else 1.0 for p in space.parameters]
    found: list[tuple[float, Floats]] = []
    for attempt in range(30):
        point = space.start + generator.normal(0, spreads) * 0.9**attempt
        narrow = space.most - space.least < 4
        point = np.where(narrow, generator.uniform(space.least, space.most), point)
        for members in space.chains.values():
            # Peaks differ in how many phases take any time, so starts do too.
            idle = generator.permutation(members)[: generator.integers(len(members) * 2 // 3 + 1)]
            point[members] = space.start[members] + generator.normal(-0.5, 0.2, len(members))
            point[idle] = space.most[idle] - generator.uniform(0, 0.2, idle.size)
        point = np.clip(point, space.least, space.most)
        if space.holds(point) and (deviance := problem.deviance(problem.expected(point))) < np.inf:
            found.append((deviance, point))
        if len(found) == (1 if space.chains else _CANDIDATES):
            break
    return min(found, key=lambda pair: pair[0])[1] if found else space.start


def _refuse_the_impossible(problem: Problem, best: Peak) -> None:
    scenario = problem.space.final(best.point)
    for part in problem.likelihoods:
        with np.errstate(all="ignore"):
            expected = part.expected(scenario)
        hopeless = ~np.isfinite(expected) | ((part.observed > 0) & ~(expected > 1e-290))
        if hopeless.any():
            raise part.error_at(
                int(np.flatnonzero(hopeless)[0]),
                "the model gives this row no chance at any value tried; check that it has the "
                "stages, ages and kinds of detection that the data have",
            )


def choose_phases(
    document: Document, starts: int | None, seed: int, workers: Workers
) -> tuple[Search, list[dict[str, float]]]:
    """The fit with the lowest BIC among the numbers of phases on offer, and a row for each."""
    offers = {
        steps: phase_choices(document, steps, table.get("phases"))
        for steps, table in chains(document.tables).items()
    }
    open_ = [steps for steps, choices in offers.items() if len(choices) > 1]
    if len(open_) > 1:
        raise InputError(
            f"{document.origin or 'scenario'}: phases can be chosen for one distribution at a "
            f"time; give a number in all but one of {', '.join(map(dotted, open_))}"
        )

    def fitted(own: Document) -> Search:
        problem = Problem(own)
        _refuse_the_empty(problem)
        return maximise(problem, starts or problem.space.settings.starts, seed, workers)

    if not open_:
        return fitted(document), []
    searches, rows = [], []
    for phases in offers[open_[0]]:
        tables = placed(document.tables, {(*open_[0], "phases"): phases})
        searches.append(search := fitted(replace(document, tables=tables)))
        row = criteria(search.problem, search.best)
        rows.append({"phases": phases, "deviance": search.best.deviance, **row})
        best = int(np.argmin([row["bic"] for row in rows]))
        if isinstance(offers[open_[0]], range) and len(rows) - best > _PATIENCE:
            break
    return searches[best], rows


def criteria(problem: Problem, peak: Peak, held: int = 0) -> dict[str, float]:
    """The log-likelihood, AIC and BIC. The BIC's sample size is the number of events."""
    log_likelihood = problem.log_likelihood(problem.expected(peak.point))
    size, cases = peak.point.size - held, sum(part.cases for part in problem.likelihoods)
    return {
        "log_likelihood": log_likelihood,
        "aic": 2 * size - 2 * log_likelihood,
        "bic": size * math.log(cases) - 2 * log_likelihood,
    }


def _refuse_the_empty(problem: Problem) -> None:
    origin = problem.space.document.origin or "scenario"
    if not problem.space.parameters:
        raise InputError(
            f"{origin}: has nothing to fit; write a number as {{ fit = START }}, "
            "such as rate = { fit = 0.3 }"
        )
    if not problem.likelihoods:
        raise InputError(
            f'{origin}: has no data; add a [[data]] block with, say, kind = "rounds" and file'
        )
    if not any(part.cases for part in problem.likelihoods):
        files = ", ".join(part.table.origin for part in problem.likelihoods)
        raise InputError(
            f"{files}: there are no cases at all (every count of events is zero), so the best fit "
            "is no disease and nothing else can be estimated; check the file, or pool more data"
        )
