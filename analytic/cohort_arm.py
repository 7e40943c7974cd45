"""One cohort in one arm, on the age axis: the unit that the solver works on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, groupby

import numpy as np

from sojourn.analytic.quadrature.breakpoints import Outline, fixed_ages, outline
from sojourn.analytic.quadrature.waiting_times import TIE, reach
from sojourn.scenarios.errors import UnsupportedError
from sojourn.scenarios.model.arms import Arm, Visit
from sojourn.scenarios.model.scenario import Cohort, Scenario
from sojourn.scenarios.model.tests import Test
from sojourn.scenarios.parts import Floats

_MOST_PAUSES = 1_000


@dataclass(frozen=True)
class Study:
    """Results are also read at `years` since entry, and at `durations` after each screen."""

    cohort: Cohort
    arm: Arm
    visits: tuple[Visit, ...]
    tests: Mapping[str, Test]
    follow_up: float
    years: Sequence[float] = ()
    durations: Sequence[float] = ()

    def __post_init__(self) -> None:
        if self.arm.policy:
            raise UnsupportedError("analytic", "a screening policy written in Python", "simpy")
        if self.arm.workup:
            raise UnsupportedError("analytic", "a work-up queue", "simpy")
        ends = [fixed_ages(h)[1:] for h in self.cohort.diseases.values() if self.coupled]
        if self.cohort.mortality.atom is not None:
            ends = [fixed_ages(h)[1:] for h in self.cohort.diseases.values()]
            ends.append([self.cohort.mortality.atom])
        if any(abs(a - b) < TIE for x, y in combinations(ends, 2) for a in x for b in y):
            feature = "fixed times that put a death at the very age of another event"
            raise UnsupportedError("analytic", feature, "fast")

    @property
    def entry(self) -> float:
        return self.cohort.entry_age

    @property
    def end(self) -> float:
        return self.entry + self.follow_up

    @cached_property
    def ages(self) -> Floats:
        """The age at each round."""
        return np.array([self.entry + visit.time for visit in self.visits], dtype=float)

    @cached_property
    def rounds_of(self) -> dict[str, list[int]]:
        """The rounds at which each test is due."""
        rounds: dict[str, list[int]] = {}
        for k, visit in enumerate(self.visits):
            for name, _ in visit.tests:
                rounds.setdefault(name, []).append(k)
        return rounds

    @property
    def coupled(self) -> bool:
        """Whether one disease can end the life in which another would be found."""
        diseases = self.cohort.diseases.values()
        return len(diseases) > 1 and any(history.kills for history in diseases)

    @cached_property
    def by_progress(self) -> bool:
        """Whether any sensitivity varies along the sojourn, which makes a fine mesh costly."""
        tests = [self.tests[name] for name in self.rounds_of]
        return any(m.by_progress for t in tests for d in self.cohort.diseases for m in t.models(d))

    @property
    def stops(self) -> bool:
        return self.arm.stop_at_first_diagnosis and len(self.cohort.diseases) > 1

    @cached_property
    def last_onset(self) -> float:
        """The age after which no new case can change a result."""
        mortality = self.cohort.mortality
        last = reach(mortality)
        if mortality.ever < 1:
            last = max(last, *(reach(h.onset) for h in self.cohort.diseases.values()))
        return max(last if self.coupled else min(last, self.end), self.entry)

    @cached_property
    def pauses(self) -> Floats:
        """Ages close enough for incidental detection to thin the cases only mildly between two."""
        rate = max(self.arm.incidental_rates)
        if not rate:
            return np.zeros(0)
        last = self.last_onset
        if self.cohort.mortality.ever < 1:
            # Each case is found or has presented by then, unless a stage with no rate holds it.
            histories = self.cohort.diseases.values()
            last += sum(reach(h.early_to_late) + reach(h.late_to_clinical) for h in histories)
            last += 40 / min(r for r in self.arm.incidental_rates if r)
        last = min(last, self.end)
        gap = 2.0 ** math.floor(math.log2(2 / rate))
        if (last - self.entry) / gap > _MOST_PAUSES:
            feature = "incidental detection at so high a rate for so long a follow-up"
            raise UnsupportedError("analytic", feature, "fast")
        return np.append(np.arange(self.entry + gap, last, gap), last)

    @cached_property
    def readings(self) -> list[float]:
        """The ages other than entry and screens that must be edges."""
        after = np.add.outer(self.ages, self.durations).ravel()
        ages = [self.end, *(self.entry + year for year in self.years), *after, *self.pauses]
        return [age for age in ages if age < math.inf]


def shared_outline(studies: Sequence[Study]) -> Outline:
    """One mesh for studies of the same diseases and mortality."""
    cohort = studies[0].cohort
    return outline(
        list(cohort.diseases.values()),
        cohort.mortality,
        [study.entry for study in studies],
        [age for study in studies for age in study.ages],
        [age for study in studies for age in study.readings],
        max(study.last_onset for study in studies),
    )


def groups(
    scenario: Scenario, years: Sequence[float], lengths: Sequence[float]
) -> Iterator[list[tuple[int, Study]]]:
    """Studies that can share a mesh without making it much finer than each needs."""
    for _, cohorts in groupby(scenario.cohorts, key=lambda cohort: cohort.stratum):
        group: list[tuple[int, Study]] = []
        edges: set[float] = set()
        for cohort in cohorts:
            for index, name in enumerate(scenario.arm):
                study = study_of(scenario, cohort, name, years, lengths)
                own = set(np.round([study.entry, *study.ages, *study.readings], 7).tolist())
                room = max(0 if study.by_progress else 80, 1.25 * len(own))
                if group and len(edges | own) > room and not own <= edges:
                    yield group
                    group, edges = [], set()
                group.append((index, study))
                edges |= own
        yield group


def study_of(
    scenario: Scenario,
    cohort: Cohort,
    arm: str,
    years: Sequence[float] = (),
    lengths: Sequence[float] = (),
) -> Study:
    visits = cohort.visits[arm]
    return Study(
        cohort, scenario.arm[arm], visits, scenario.test, scenario.follow_up, years, lengths
    )
