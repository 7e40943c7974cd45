"""One row a person: their own screening ages, and how and when their follow-up ended."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sojourn.calibrate.likelihoods import cohorts
from sojourn.calibrate.likelihoods.base import ALL, Cell, Records, stage_weights
from sojourn.calibrate.likelihoods.markov import Stages
from sojourn.calibrate.likelihoods.survival import words
from sojourn.calibrate.likelihoods.trial import arm_of
from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.files.tables.reading import Column, Table, read
from sojourn.scenarios.model.arms import Visit
from sojourn.scenarios.model.data import DataBlock
from sojourn.scenarios.model.history import NEVER, History
from sojourn.scenarios.model.scenario import Cohort, Scenario
from sojourn.scenarios.model.tests import SensitivityModel
from sojourn.scenarios.parts import Floats

OUTCOMES = ("screen_detected", "clinical", "incidental", "censored")
_SPELLINGS = dict(zip(OUTCOMES, OUTCOMES, strict=True)) | {
    "screen": "screen_detected",
    "interval": "clinical",
    "none": "censored",
}
_COLUMNS = (
    Column("entry_age", "amount"),
    Column("screen_ages", "numbers"),
    Column("exit_age", "amount"),
    Column("outcome", "text"),
    Column("stage", "stage", required=False, missing=True),
    Column("stratum", "text", required=False),
    Column("count", "count", required=False),
)
# The general solver takes one call for each schedule, at every evaluation.
MOST_SCHEDULES = 300
_INSTANT = 1e-4


@dataclass(frozen=True)
class _Lives:
    """The distinct histories of one stratum. `screens` (person, screen) is padded with NaN."""

    entry: Floats
    screens: Floats
    exit: Floats

    @cached_property
    def ages(self) -> tuple[Floats, NDArray[np.intp]]:
        """The distinct ages, and where each person's entry, screens and exit are among them."""
        every = np.c_[self.entry, np.fmin(self.screens, self.exit[:, None]), self.exit]
        ages, places = np.unique(every, return_inverse=True)
        return ages, places.reshape(every.shape)

    @cached_property
    def schedules(self) -> dict[tuple[float, ...], list[int]]:
        """People by entry and screening ages; one who left early joins a longer schedule."""
        own = [tuple(row[~np.isnan(row)]) for row in np.c_[self.entry, self.screens]]
        longer = {ages[:k]: ages for ages in set(own) for k in range(1, len(ages))}
        members: dict[tuple[float, ...], list[int]] = {}
        for person, ages in enumerate(own):
            while ages in longer and self.exit[person] < longer[ages][len(ages)]:
                ages = longer[ages]
            members.setdefault(ages, []).append(person)
        return members


@dataclass(frozen=True)
class _Chances:
    """For each person, given no diagnosis by entry.

    `ends` (outcome, stage, person) is the probability, or density, of ending in that way.
    `at_screens` is the sum of their chances of detection at the screens that they reached, and
    `between` their cumulative hazard of any other diagnosis.
    """

    ends: Floats
    at_screens: Floats
    between: Floats


class People(Records):
    """Death from other causes censors. The arm gives the test and the incidental rates."""

    def read(self, scenario: Scenario, block: DataBlock) -> Table:
        return read(block, _COLUMNS, scenario.folder)

    def prepare(self, scenario: Scenario) -> None:
        self.keep_rows()
        frame = self.table.frame
        screened = any(map(len, frame.screen_ages))
        self.arms = (arm_of(self, scenario, screened),)
        tests = list(scenario.arm[self.arm].schedules)
        if screened and len(tests) != 1:
            raise InputError(
                f"{self.where}: arm {self.arm} must have one test, the one that was given"
            )
        self._test = tests[0] if screened else None
        self._outcome = np.array(
            [OUTCOMES.index(w) for w in words(self.table, "outcome", _SPELLINGS)]
        )
        self.event = self._outcome < OUTCOMES.index("censored")
        stages = np.where(self.event, self.column("stage", ALL), ALL)
        self._stages = stage_weights(s if isinstance(s, str) else ALL for s in stages)
        self._lay_out(scenario)
        self.assumptions.append(
            f"{self.table.origin}: people were undiagnosed at entry and unscreened before it; "
            "when they came and when they left says nothing of their disease"
        )

    def _lay_out(self, scenario: Scenario) -> None:
        frame = self.table.frame
        counts = np.array([len(ages) for ages in frame.screen_ages])
        screens = np.full((len(frame), min(counts.max(), limits.SCREENS)), np.nan)
        self._refuse(counts > limits.SCREENS, f"has over {limits.SCREENS:,} screens")
        screens[np.arange(screens.shape[1]) < counts[:, None]] = np.concatenate(
            [*frame.screen_ages]
        )
        entry, end = frame.entry_age.to_numpy(float), frame.exit_age.to_numpy(float)
        order = "needs entry_age, then screen_ages in increasing order, then exit_age"
        self._refuse((end < entry) | (np.diff(screens) <= 0).any(axis=1), order)
        self._refuse(((screens < entry[:, None]) | (screens > end[:, None])).any(axis=1), order)
        self._refuse(end > 150, "has an exit_age above 150; write ages in years")
        self._refuse(
            (self._outcome == 0) & ~(screens == end[:, None]).any(axis=1),
            "is screen_detected, so exit_age must be the last of screen_ages",
        )
        self._strata = {}
        strata = np.array(self.strata(scenario))
        for stratum in dict.fromkeys(strata):
            own = np.flatnonzero(strata == stratum)
            ages = np.nan_to_num(np.c_[entry, screens, end][own], nan=-1)
            _, first, back = np.unique(ages, axis=0, return_index=True, return_inverse=True)
            lives = _Lives(entry[own[first]], screens[own[first]], end[own[first]])
            self._strata[stratum] = (own, back, lives)
            history = self._cohort(scenario, stratum).diseases[self.disease]
            if not self._memoryless(scenario, history) and len(lives.schedules) > MOST_SCHEDULES:
                raise InputError(
                    f"{self.table.origin}: has {len(lives.schedules):,} different schedules, and "
                    f"this model is solved for at most {MOST_SCHEDULES}; round the ages, or use "
                    "exponential stages and a sensitivity that depends on stage and age alone"
                )

    def _refuse(self, faulty: NDArray[np.bool_], message: str) -> None:
        if faulty.any():
            raise self.table.error(int(self.rows[faulty][0]), message)

    def _cohort(self, scenario: Scenario, stratum: str) -> Cohort:
        first, *others = cohorts.by_stratum(scenario, self.disease, stratum)
        if any(c.diseases[self.disease] != first.diseases[self.disease] for c in others):
            raise InputError(f"{self.where}: the strata differ; give each person's stratum")
        return replace(
            first, mortality=NEVER, diseases={self.disease: first.diseases[self.disease]}
        )

    def _models(self, scenario: Scenario) -> tuple[SensitivityModel, ...]:
        return scenario.test[self._test].models(self.disease) if self._test else ()

    def _memoryless(self, scenario: Scenario, history: History) -> Stages | None:
        remembers = any(m.by_generation or m.by_progress for m in self._models(scenario))
        if remembers or history.onset.atom is not None:
            return None
        return Stages.of(history, scenario.arm[self.arm].incidental_rates)

    def counted_in_arm(self) -> set[tuple[str, str, int | str]]:
        return {(stratum, "diagnosed", ALL) for stratum in self._strata}

    def finer_level(self, scenario: Scenario) -> int | None:
        return cohorts.finer(self.level)

    def _chances(self, scenario: Scenario) -> _Chances:
        size = self.rows.size
        whole = _Chances(np.empty((len(OUTCOMES), 2, size)), np.empty(size), np.empty(size))
        for stratum, (own, back, lives) in self._strata.items():
            cohort = self._cohort(scenario, stratum)
            history = cohort.diseases[self.disease]
            if stages := self._memoryless(scenario, history):
                part = _forward(lives, history, stages, self._models(scenario), self.level)
            else:
                part = self._solved(scenario, cohort, lives)
            for name, values in vars(part).items():
                getattr(whole, name)[..., own] = values[..., back]
        return whole

    def _solved(self, scenario: Scenario, cohort: Cohort, lives: _Lives) -> _Chances:
        """The chances from the general solver; a density is the rate over the next instant."""
        arm = scenario.arm[self.arm].changed(attendance=1)
        scenario = scenario._unchecked(arm={self.arm: arm})
        size = lives.entry.size
        chances = _Chances(np.zeros((len(OUTCOMES), 2, size)), np.zeros(size), np.zeros(size))
        for (entry, *ages), own in lives.schedules.items():
            times, ends = np.array(ages) - entry, lives.exit[own] - entry
            visits = tuple(Visit(t, ((self._test or "", k),)) for k, t in enumerate(times.tolist()))
            years, places = np.unique(np.c_[ends, ends + _INSTANT], return_inverse=True)
            person, last = replace(cohort, entry_age=entry), max(years[-1], *times[-1:], 0)
            plan = cohorts.Plan(person, visits, last, tuple(years.tolist()))
            (course,) = cohorts.follow(scenario, self.arm, [plan], self.level)
            had = np.searchsorted(times, ends, side="right")
            found, diagnosed = (
                np.c_[[0, 0], course.screen_detected],
                course.diagnosed_by[..., places],
            )
            left = 1 - found.sum(axis=0).cumsum()[had] - diagnosed[..., 0].sum(axis=(0, 1))
            chances.ends[0][:, own] = found[:, had]
            chances.ends[1:3, :, own] = np.diff(diagnosed)[..., 0] / _INSTANT
            chances.ends[3, 0, own] = left
            risks = np.r_[0, course.screen_detected.sum(axis=0) / course.screened]
            chances.at_screens[own] = risks.cumsum()[had]
            chances.between[own] = np.log1p(-risks).cumsum()[had] - np.log(left)
        return chances

    def expected(self, scenario: Scenario) -> Floats:
        ends = self._chances(scenario).ends[self._outcome, :, np.arange(self.rows.size)]
        return np.asarray((ends * self._stages).sum(axis=1))

    def comparison(self, scenario: Scenario) -> pd.DataFrame:
        chances, rows = self._chances(scenario), []
        kinds = {
            "screen_detected": (self._outcome == 0, chances.at_screens),
            "between_screens": (self.event & (self._outcome > 0), chances.between),
        }
        for stratum, (own, _, _) in self._strata.items():
            people = self.observed[own]
            for measure, (happened, mean) in kinds.items():
                counts = people @ happened[own], people.sum()
                cell = Cell(self.rows[own[0]], measure, ALL, *counts, stratum=stratum)
                rows.append({**vars(cell), "expected": people @ mean[own]})
        return pd.DataFrame(rows)


def _forward(
    lives: _Lives,
    history: History,
    stages: Stages,
    models: tuple[SensitivityModel, ...],
    level: int,
) -> _Chances:
    """Everyone at once. A person's state is an unscreened cohort's, less a gap that decays."""
    (ages, places), cell = lives.ages, 0.5 / 2**level
    unscreened, healthy = stages.unscreened(history, ages, cell), history.onset.sf(ages)
    state = unscreened[:, places[:, 0]]
    if any(stages.incidental):
        state = replace(stages, incidental=(0.0, 0.0)).unscreened(history, ages, cell)[
            :, places[:, 0]
        ]
    enrolled = healthy[places[:, 0]] + state.sum(axis=0)
    last_found, (at_screens, negative) = np.zeros((2, 2, len(places)))
    for k in range(places.shape[1] - 1):
        was, now = places[:, k], places[:, k + 1]
        gap = stages.moved(state - unscreened[:, was], ages[now] - ages[was])
        state = np.maximum(unscreened[:, now] + gap, 0)
        if k < lives.screens.shape[1]:
            came = ~np.isnan(lives.screens[:, k])
            each_age: Any = ages[now]
            early, late = (came * model.at(each_age, k, 0, 0) for model in models)
            found = state * [early, late, early]
            risk = found.sum(axis=0) / (healthy[now] + state.sum(axis=0))
            last_found = np.where(came, [found[0] + found[2], found[1]], last_found)
            state, at_screens, negative = (
                state - found,
                at_screens + risk,
                negative + np.log1p(-risk),
            )
    left = healthy[places[:, -1]] + state.sum(axis=0)
    ends = [
        last_found,
        [stages.early_clinical * state[0], stages.late_clinical * state[1]],
        [stages.incidental[0] * (state[0] + state[2]), stages.incidental[1] * state[1]],
        [left, np.zeros_like(left)],
    ]
    return _Chances(np.array(ends) / enrolled, at_screens, negative - np.log(left / enrolled))
