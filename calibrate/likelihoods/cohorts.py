"""Asking the exact solver about the people behind a block of data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.analytic.cohorts import solve_cohorts
from sojourn.analytic.refinement import LEVELS
from sojourn.calibrate.likelihoods.base import ALL
from sojourn.scenarios.model.arms import SAME_TIME, Visit
from sojourn.scenarios.model.scenario import Cohort, Scenario
from sojourn.scenarios.parts import Floats

# Cohorts share one mesh while it has no more edges than this for their screens and readings.
_MOST_EDGES = 100
# The level below the solver's coarsest; see `shortcuts`.
SHORTCUT = -1


@dataclass(frozen=True)
class Plan:
    """A cohort with one disease, followed through `visits` until `end` and read at `years`."""

    cohort: Cohort
    visits: tuple[Visit, ...]
    end: float
    years: tuple[float, ...] = ()


@dataclass(frozen=True)
class Course:
    """Probabilities for each person enrolled."""

    screen_detected: Floats  # [stage, round]
    interval: Floats  # [stage, round]: clinical, after each screen
    screened: Floats  # [round]
    diagnosed_by: Floats  # [clinical or incidental, stage, year]
    person_years_by: Floats  # [year]
    enrolled: float  # undiagnosed at entry, among all who live to it


def by_stratum(scenario: Scenario, disease: str, stratum: str) -> list[Cohort]:
    """One cohort for each stratum that has a disease, with the whole stratum's share."""
    found: dict[str, Cohort] = {}
    for cohort in scenario.cohorts:
        if stratum in (ALL, cohort.stratum) and disease in cohort.diseases:
            seen = found.get(cohort.stratum)
            found[cohort.stratum] = (
                replace(seen, share=seen.share + cohort.share) if seen else cohort
            )
    return list(found.values())


def finer(level: int) -> int | None:
    return level + 1 if level + 1 < len(LEVELS) else None


def follow(scenario: Scenario, arm: str, plans: Sequence[Plan], level: int) -> list[Course]:
    courses = {}
    for batch in _batches(plans):
        first = plans[batch[0]]
        outcomes, _ = solve_cohorts(
            scenario,
            [replace(plans[k].cohort, visits={arm: plans[k].visits}) for k in batch],
            scenario.arm[arm],
            years=first.years,
            follow_up=max(first.end, SAME_TIME),
            level=max(level, 0),
        )
        for k, own in zip(batch, outcomes, strict=True):
            rounds = slice(1, len(plans[k].visits) + 1)
            courses[k] = Course(
                own.screen_detected[0, -3:-1, rounds],
                own.clinical[0, -3:-1, rounds],
                own.screens[rounds],
                np.array([own.clinical_by[0, -3:-1], own.incidental_by[0, -3:-1]]),
                own.undiagnosed_years_by[0],
                float(own.enrolled[0]),
            )
    return [courses[k] for k in range(len(plans))]


def _batches(plans: Sequence[Plan]) -> Iterator[list[int]]:
    alike: dict[tuple[object, ...], list[int]] = {}
    for k, plan in enumerate(plans):
        alike.setdefault((plan.cohort.stratum, plan.end, plan.years), []).append(k)
    for members in alike.values():
        batch, edges = list[int](), set[float]()
        for k in members:
            times = (0, plans[k].end, *plans[k].years, *(visit.time for visit in plans[k].visits))
            own = {round(plans[k].cohort.entry_age + time, 7) for time in times}
            if batch and len(edges | own) > _MOST_EDGES:
                yield batch
                batch, edges = [], set()
            batch.append(k)
            edges |= own
        yield batch
