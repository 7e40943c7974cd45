"""Summing over the plans of a study, and what is left of the ties between its diseases."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sojourn.analytic import attendance, lead_times
from sojourn.analytic.cohort_arm import Study
from sojourn.analytic.competing_risks import Lives, Sums
from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.waiting_times import ladder
from sojourn.analytic.refinement import ACCURACY, NEGLIGIBLE
from sojourn.analytic.screening import Sweep


def chain(study: Study) -> attendance.Plans:
    return attendance.chain(study.arm.attendance_pattern, len(study.visits))


def listed(study: Study) -> attendance.Plans | None:
    """Plans within which the diseases are independent, if they are few enough to list."""
    return chain(study) if len(study.cohort.diseases) == 1 else attendance.patterns(chain(study))


def lives(grid: Grid, study: Study, plan: attendance.Plans) -> Iterator[Lives]:
    if study.stops:
        plan = attendance.joined(list(plan.stopping()))
    for batch in plan.batches():
        courses = [Sweep(grid, study, name, batch).course() for name in study.cohort.diseases]
        yield Lives(grid, study, batch, courses)


def _all_sums(part: Lives) -> Sums:
    return part.sums() | (lead_times.lead_and_survival(part) if part.study.durations else {})


def added(parts: Iterable[Sums]) -> Sums:
    total: Sums = {}
    for part in parts:
        total = {name: total[name] + values for name, values in part.items()} if total else part
    return total


def study_sums(grid: Grid, study: Study) -> Sums:
    return added(map(_all_sums, lives(grid, study, listed(study) or chain(study))))


def add_shared_attendance(grid: Grid, study: Study, sums: Sums) -> float:
    """Add the covariance between diseases that unlisted patterns make; return its relative error.

    It is of second order in the risks, so a sample of patterns leaves little doubt in the sums.
    """
    if listed(study):
        return 0.0
    samples = []
    for sample in range(attendance.SAMPLES):
        drawn, parts = attendance.sampled(chain(study), sample), []
        for batch in drawn.stopping() if study.stops else [drawn]:
            courses = [Sweep(grid, study, name, batch).course() for name in study.cohort.diseases]
            one = replace(
                batch,
                since=batch.since[:1],
                weight=-batch.weight.sum(keepdims=True),
                visit_weight=-batch.visit_weight.sum(keepdims=True),
            )
            parts.append(_all_sums(Lives(grid, study, batch, courses)))
            parts.append(_all_sums(Lives(grid, study, one, [c.averaged() for c in courses])))
        samples.append(added(parts))
    error = 0.0
    for name, values in sums.items():
        if values.any():
            terms = np.array([sample[name] for sample in samples])
            sums[name] = values + terms.mean(axis=0)
            spread = 3 * terms.std(axis=0, ddof=1) / np.sqrt(len(terms))
            # A covariance about the sample's own mean is also low, by up to one part in its size.
            spread += np.abs(terms.mean(axis=0)) / 63
            error = max(error, float((spread / (np.abs(values) + NEGLIGIBLE / ACCURACY)).max()))
    return error


def crossing(study: Study, sums: Sums) -> float:
    """A bound on the error in the share of screen-detected cases that are overdiagnosed.

    The solver takes it that whoever would have lived to a later age unscreened is alive for a
    screen. That fails if another cancer, found early, kills sooner than it would have late.
    """
    if not study.coupled or study.stops or not study.visits:
        return 0.0
    bound = 0.0
    years = study.visits[-1].time
    for d, history in enumerate(study.cohort.diseases.values()):
        early, late = history.survival
        times = np.r_[ladder(early), ladder(late), np.linspace(0, years, 200)]
        times = times[times < years]
        sooner = float(np.max(early.cdf(times) - late.cdf(times), initial=0))
        found = sums["screen_detected"][d, 0, :-1].sum() + sums["incidental"][d, 0, :-1].sum()
        bound += sooner * found
    return bound
