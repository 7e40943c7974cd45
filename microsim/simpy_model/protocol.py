"""What one arm offers one cohort, as the plain objects that `life.py` reads."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from sojourn.microsim.clock import ticks
from sojourn.microsim.quantiles import Table
from sojourn.microsim.randomness import detection_stream, false_positive_stream
from sojourn.microsim.simpy_model.policies import Policy
from sojourn.scenarios.model.scenario import Cohort, Scenario
from sojourn.scenarios.model.tests import SensitivityModel


@dataclass(frozen=True, slots=True)
class Test:
    name: str
    stream: int
    sensitivity: list[tuple[SensitivityModel, SensitivityModel]]  # by disease and stage
    false_stream: int
    false_rate: float


@dataclass(frozen=True, slots=True)
class Round:
    """A time in ticks, and each test due with its own screen number."""

    time: float
    tests: list[tuple[Test, int]]
    false_positives: list[tuple[int, float]]  # the stream and rate of each test that gives any


class Protocol:
    def __init__(self, scenario: Scenario, name: str, cohort: Cohort, workup: Table | None) -> None:
        arm = scenario.arm[name]
        self.arm, self.diseases = name, scenario.diseases
        self.entry_age, self.stratum = cohort.entry_age, cohort.stratum
        self.follow_up = ticks(scenario.follow_up) if scenario.population.follow_up else math.inf
        self.attendance, self.incidental = arm.attendance_pattern, arm.incidental_rates
        self.returning = self.attendance.returning
        self.policy: Policy | None = arm.policy
        self.stop_at_first, self.diseases_at_risk = (
            arm.stop_at_first_diagnosis,
            len(cohort.diseases),
        )
        self.tests = {
            test: Test(
                test,
                detection_stream(test),
                [scenario.test[test].models(disease) for disease in scenario.diseases],
                false_positive_stream(test),
                1 - scenario.test[test].specificity,
            )
            for test in arm.schedules
        }
        self.rounds = [self.round(visit.time, visit.tests) for visit in cohort.visits[name]]
        self._workup = workup

    def round(self, years: float, due: Iterable[tuple[str, int]]) -> Round:
        tests = [(self.tests[name], screen) for name, screen in due]
        false = [(test.false_stream, test.false_rate) for test, _ in tests if test.false_rate]
        return Round(ticks(years), tests, false)

    def duration(self, chance: float) -> float:
        """The ticks that a work-up takes."""
        return self._workup.time(chance) if self._workup else 0.0
