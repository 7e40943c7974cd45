"""Counts by round for all entry ages at once, in the two commonest models.

The general solver takes a few milliseconds for each entry age. These take about as long for all of
them. A fit checks them against the general solver, and moves to that if they differ.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.calibrate.likelihoods.cohorts import Course, Plan
from sojourn.calibrate.likelihoods.markov import Stages
from sojourn.calibrate.quadrature import gauss, tanh_sinh
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.model.tests import AgeLogistic, SensitivityModel
from sojourn.scenarios.parts import Floats

Models = dict[str, tuple[SensitivityModel, SensitivityModel]]

_MOST_ROUNDS = 12
_AFTER_A_SCREEN = np.array([0, 1 / 64, 1 / 16, 1 / 4, 5 / 8, 1])
_BEFORE_A_SCREEN = np.r_[4.0 ** np.arange(-7, 0), 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12:200:4]
_ACROSS_A_PEAK = np.array([1e-5, 1e-3, 0.02, 0.15, 0.5, 0.85, 0.98, 0.999, 1 - 1e-6])
_QUANTILES = tanh_sinh(0.4)


def follow(scenario: Scenario, arm: str, plans: Sequence[Plan]) -> list[Course] | None:
    """The courses of people who come to every screen; `None` if no shortcut covers them."""
    if any(scenario.arm[arm].incidental_rates):
        return None
    alike: dict[tuple[object, ...], list[int]] = {}
    for k, plan in enumerate(plans):
        alike.setdefault((plan.cohort.stratum, plan.visits, plan.end), []).append(k)
    courses: dict[int, Course] = {}
    for members in alike.values():
        first = plans[members[0]]
        ((disease, history),) = first.cohort.diseases.items()
        models = {test: scenario.test[test].models(disease) for test in scenario.arm[arm].schedules}
        every = [model for pair in models.values() for model in pair]
        entries = np.array([plans[k].cohort.entry_age for k in members])
        times = (history.onset, history.early_to_clinical, first.cohort.mortality)
        if any(time.atom is not None for time in times):
            return None
        if (stages := Stages.of(history)) and not any(
            m.by_generation or m.by_progress for m in every
        ):
            found = _memoryless(first, entries, stages, models)
        elif history.early_to_late.ever or len(first.visits) > _MOST_ROUNDS:
            return None
        elif any(isinstance(model, AgeLogistic) for model in every):
            found = [c for entry in entries for c in _one_stage(first, entry[None], models)]
        else:
            found = _one_stage(first, entries, models)
        courses |= dict(zip(members, found, strict=True))
    return [courses[k] for k in range(len(plans))]


def _alive(plan: Plan, entries: Floats, years: Floats) -> Floats:
    hazard = plan.cohort.mortality.cumulative_hazard(np.add.outer(entries, np.r_[0, years.ravel()]))
    return np.exp(hazard[:, :1] - hazard[:, 1:]).reshape(-1, *years.shape)


def _courses(found: Floats, interval: Floats, screened: Floats, enrolled: Floats) -> list[Course]:
    """From (cohort, stage, round) and (cohort, round), each among all who reach the entry age."""
    unasked = np.zeros(0)
    return [
        Course(f / e, i / e, s / e, unasked, unasked, e)
        for f, i, s, e in zip(found, interval, screened, enrolled, strict=True)
    ]


def _memoryless(plan: Plan, entries: Floats, stages: Stages, models: Models) -> list[Course]:
    """Exponential stages: the state is an unscreened cohort's, less what screens have taken."""
    (history,), rounds = plan.cohort.diseases.values(), len(plan.visits)
    starts = np.array([*(visit.time for visit in plan.visits), plan.end])
    shares, weights = gauss(_AFTER_A_SCREEN)
    since = np.diff(starts)[:, None] * np.r_[0, shares]
    years = starts[:-1, None] + since
    ages, places = np.unique(np.add.outer(entries, np.r_[0, years.ravel()]), return_inverse=True)
    state = stages.unscreened(history, ages, 0.5)[:, places]
    enrolled = history.onset.sf(entries) + state[:, :, 0].sum(axis=0)
    state = state[:, :, 1:].reshape(3, entries.size, rounds, -1)
    present, gaps = np.empty((2, 3, entries.size, rounds))
    found, gap = np.zeros_like(present), np.zeros((3, entries.size))
    for k, visit in enumerate(plan.visits):
        present[..., k] = left = np.maximum(state[:, :, k, 0] - gap, 0)
        each_age: Any = entries + visit.time
        for test, screen in visit.tests:
            early, late = (
                m.at(each_age, screen, 0, 0) * np.ones(entries.size) for m in models[test]
            )
            caught = left * [early, late, early]
            found[..., k], left = found[..., k] + caught, left - caught
        gaps[..., k] = gap + found[..., k]
        gap = stages.moved(gaps[..., k], starts[k + 1] - starts[k])
    alive = _alive(plan, entries, years)
    waiting = (state - stages.moved(gaps[..., None], since)) * alive
    rates = np.array([stages.early_clinical, stages.late_clinical])[:, None, None]
    interval = rates * (waiting[:2, ..., 1:] @ weights) * np.diff(starts)
    found = np.array([found[0] + found[2], found[1]]) * alive[..., 0]
    screened = history.onset.sf(np.add.outer(entries, starts[:-1])) + present.sum(axis=0)
    return _courses(
        found.swapaxes(0, 1), interval.swapaxes(0, 1), screened * alive[..., 0], enrolled
    )


def _onsets(plan: Plan, entries: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """Times of onset since entry, crowded before each screen, and each cohort's mass at them."""
    (history,) = plan.cohort.diseases.values()
    earliest = min(history.onset.kinks[0] - entries.max(), 0)
    edges = [bounds, np.subtract.outer(history.onset.kinks, entries).ravel()]
    sojourn = history.early_to_clinical
    edges.append(np.subtract.outer(bounds, sojourn.kinks).ravel())
    quantiles = sojourn.ppf(sojourn.ever * _ACROSS_A_PEAK)
    if quantiles[3] > 0.5 * quantiles[-4]:
        edges.append(np.subtract.outer(bounds, quantiles).ravel())
    for before, bound in zip([earliest, *bounds], bounds, strict=False):
        edges.append(bound - _BEFORE_A_SCREEN[bound - before > _BEFORE_A_SCREEN])
    times, weights = gauss(np.unique(np.clip(np.concatenate(edges), earliest, bounds[-1])))
    return times, history.onset.pdf(np.add.outer(entries, times)) * weights


def _one_stage(plan: Plan, entries: Floats, models: Models) -> list[Course]:
    """What becomes of a cancer depends on when it starts, and not on the age at entry."""
    (history,), rounds = plan.cohort.diseases.values(), len(plan.visits)
    bounds = np.array([0, *(visit.time for visit in plan.visits), plan.end])
    onset, masses = _onsets(plan, entries, bounds)
    # (onset, span, node): symptoms come between two bounds, after the last, or never.
    later = history.early_to_clinical.sf(bounds - onset[:, None])
    later = np.c_[later, np.zeros(onset.size)]
    nodes, weights, sojourn = np.zeros(1), np.ones(1), np.full((onset.size, rounds + 3, 1), np.inf)
    if plan.cohort.mortality.ever or any(pair[0].by_progress for pair in models.values()):
        nodes, weights = _QUANTILES[0], _QUANTILES[1] / _QUANTILES[1].sum()
        sojourn = sojourn.repeat(nodes.size, axis=2)
        quantiles = later[:, 1:, None] - np.diff(later)[..., None] * nodes
        sojourn[:, :-1] = history.early_to_clinical.isf(quantiles)
    shares = np.c_[-np.diff(later) * (1 - history.indolent), np.full(onset.size, history.indolent)]
    left = shares[..., None] * weights
    enrolled = history.onset.sf(entries) + masses @ (shares.sum(axis=1) * (onset < 0))
    found, interval = np.zeros((2, entries.size, 2, rounds))
    screened = history.onset.sf(np.add.outer(entries, bounds[1:-1]))
    alive = _alive(plan, entries, bounds[1:-1, None] + np.diff(bounds)[1:, None] * [0, 0.5, 1])
    generation = dict.fromkeys(models, np.zeros((onset.size, 1, 1), dtype=int))
    for k, visit in enumerate(plan.visits):
        begun = int(np.searchsorted(onset, visit.time))
        here = left[:begun, k + 1 :]
        screened[:, k] += masses[:, :begun] @ here.sum(axis=(1, 2))
        passed = (visit.time - onset[:begun])[:, None, None]
        progress = passed / np.maximum(sojourn[:begun, k + 1 :], passed)
        for test, screen in visit.tests:
            age = float(entries[0]) + visit.time
            caught = here * models[test][0].at(age, screen, generation[test][:begun], progress)
            found[:, 0, k] += masses[:, :begun] @ caught.sum(axis=(1, 2))
            here -= caught
            generation[test] = generation[test] + (onset > visit.time)[:, None, None]
        # Survival from other causes is taken as a parabola over the interval.
        x = (onset[:, None] + sojourn[:, k + 1] - visit.time) / max(
            bounds[k + 2] - visit.time, 1e-9
        )
        x = np.clip(x, 0, 1)
        parabola = np.array([(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)])
        cases = masses @ (parabola * left[:, k + 1]).sum(axis=2).T
        interval[:, 0, k] = (cases * alive[:, k]).sum(axis=1)
    return _courses(found * alive[:, None, :, 0], interval, screened * alive[..., 0], enrolled)
