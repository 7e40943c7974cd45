"""A registry's cases by age and stage: Poisson, at the hazard of an unscreened birth cohort."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sojourn.calibrate.likelihoods import cohorts
from sojourn.calibrate.likelihoods.base import ALL, Cell, Counts
from sojourn.calibrate.likelihoods.markov import Stages, incidence, onset_rates
from sojourn.calibrate.quadrature import gauss
from sojourn.scenarios.distributions import Distribution, ScaledHazard
from sojourn.scenarios.files.population_tables import life_table_from
from sojourn.scenarios.files.tables.incidence import read_incidence
from sojourn.scenarios.files.tables.reading import Table
from sojourn.scenarios.model.arms import Arm
from sojourn.scenarios.model.data import DataBlock
from sojourn.scenarios.model.scenario import Cohort, Scenario
from sojourn.scenarios.parts import Floats

_OLDEST = 115.0
_PANEL = 5.0
_INSTANT = 1e-3


class Incidence(Counts):
    """The hazard among the undiagnosed, averaged over each age group's person-years."""

    def read(self, scenario: Scenario, block: DataBlock) -> Table:
        return read_incidence(block, scenario.folder)

    def prepare(self, scenario: Scenario) -> None:
        self.stratum = self.strata(scenario)[0]
        frame = self.table.frame
        stages = {"early": "early", "late": "late"} if "early" in self.table else {ALL: "cases"}
        cells, places = [], []
        for group, (row, line) in enumerate(frame.iterrows()):
            for stage, column in stages.items():
                if not math.isnan(line[column]):
                    ages = {"age_from": line.age_from, "age_to": line.age_to}
                    counts = (line[column], line.person_years)
                    cells.append(
                        Cell(row, "clinical", stage, *counts, stratum=self.stratum, **ages)
                    )
                    places.append(("early", "late", ALL).index(stage) * len(frame) + group)
        self.keep(cells)
        self._places = np.array(places)
        self._lay_out(scenario)
        self._describe(scenario)

    def _lay_out(self, scenario: Scenario) -> None:
        """Each group's span of ages, and the nodes and weights at which it is averaged."""
        own = self._cohorts(scenario)
        kinks = {age for cohort in own for age in cohort.diseases[self.disease].onset.kinks}
        self._open = bool(self.table.frame.age_to.iloc[-1] == math.inf)
        spans, ages, weights = [], [], []
        for start, last in self.table.frame[["age_from", "age_to"]].to_numpy():
            end = max(_OLDEST, start + _PANEL) if last == math.inf else last + 1
            edges = np.linspace(start, end, math.ceil((end - start) / _PANEL) + 1)
            edges = np.union1d(edges, [age for age in kinks if start < age < end])
            nodes, shares = gauss(edges)
            if self.block.midpoint:
                if last == math.inf:
                    shares = shares * sum(c.share * _mortal(c).mortality.sf(nodes) for c in own)
                middle = float(np.average(nodes, weights=shares + 1e-300))
                start, end = middle - _INSTANT, middle + _INSTANT
                nodes, shares = np.array([middle]), np.array([2 * _INSTANT])
            spans.append((start, end))
            ages.append(nodes)
            weights.append(shares)
        self._spans, self._firsts = np.array(spans), np.cumsum([0, *map(len, ages[:-1])])
        self._ages, self._weights = np.concatenate(ages), np.concatenate(weights)
        self._alive: dict[Distribution, Floats] = {}

    def _cohorts(self, scenario: Scenario) -> list[Cohort]:
        return cohorts.by_stratum(scenario, self.disease, self.stratum)

    def _describe(self, scenario: Scenario) -> None:
        own, how = self._cohorts(scenario), "the middle of" if self.block.midpoint else "all of"
        self.assumptions.append(
            f"{self.table.origin}: nobody is screened; hazards are over {how} each age group"
        )
        if self._open:
            mortal = all(cohort.mortality.ever for cohort in own)
            source = "the scenario's mortality" if mortal else "the US life table"
            self.assumptions.append(f"ages in the open-ended last group follow {source}")
        if len(own) == 1 and isinstance(own[0].diseases[self.disease].onset, ScaledHazard):
            self.notes.append(
                f"{self.table.origin}: the risk of {self.disease} is not 1, and applies to "
                "the registry too; for people at a higher risk than the registry's, fit with no "
                "risk and add it to the fitted scenario"
            )

    def finer_level(self, scenario: Scenario) -> int | None:
        histories = [cohort.diseases[self.disease] for cohort in self._cohorts(scenario)]
        exact = all(onset_rates(history) and Stages.of(history) for history in histories)
        return None if exact else cohorts.finer(self.level)

    def expected(self, scenario: Scenario) -> Floats:
        return np.asarray(self.expected_many([scenario])[0])

    def expected_many(self, scenarios: Sequence[Scenario]) -> Floats:
        totals = np.zeros((len(scenarios), 3, len(self._spans)))
        for same in zip(*map(self._cohorts, scenarios), strict=True):
            histories = [cohort.diseases[self.disease] for cohort in same]
            flows = incidence(histories, self._ages, 0.5 / 2**self.level)
            if flows is None:
                own = np.array([self.solved(*pair) for pair in zip(scenarios, same, strict=True)])
            else:
                weights = np.array([self._weighted(cohort) for cohort in same])
                own = np.add.reduceat(flows * weights[:, None], self._firsts, axis=2)
            totals += own * np.array([cohort.share for cohort in same])[:, None, None]
        rates = totals[:, :2] / totals[:, 2:]
        every = np.hstack([rates[:, 0], rates[:, 1], rates.sum(axis=1)])
        return np.asarray(every[:, self._places] * self.base)

    def _weighted(self, cohort: Cohort) -> Floats:
        if cohort.mortality not in self._alive:
            alive = cohort.mortality.sf(self._ages)
            if self._open:
                last = slice(self._firsts[-1], None)
                alive[last] = _mortal(cohort).mortality.sf(self._ages[last])
            self._alive = {cohort.mortality: self._weights * (alive + 1e-200)}
        return self._alive[cohort.mortality]

    def solved(self, scenario: Scenario, cohort: Cohort) -> Floats:
        """Early cases, late cases and person-years in each group, by the general solver."""
        born = replace(
            cohort, entry_age=0.0, diseases={self.disease: cohort.diseases[self.disease]}
        )
        unscreened = scenario._unchecked(arm={"": Arm()})
        closed = len(self._spans) - self._open
        parts = []
        for people, spans in ((born, self._spans[:closed]), (_mortal(born), self._spans[closed:])):
            if len(spans):
                ages, places = np.unique(spans, return_inverse=True)
                plan = cohorts.Plan(people, (), float(ages[-1]), tuple(ages.tolist()))
                (course,) = cohorts.follow(unscreened, "", [plan], self.level)
                reached = np.vstack([course.diagnosed_by[0], course.person_years_by])
                parts.append(np.diff(reached[:, places])[..., 0])
        return np.hstack(parts)


def _mortal(cohort: Cohort) -> Cohort:
    """An open-ended group needs some mortality, to say how old its members are."""
    if cohort.mortality.ever:
        return cohort
    return replace(cohort, mortality=life_table_from({"life_table": "us", "sex": "both"}, Path()))
