"""Quantities derived from the parameters: mean sojourn, lead time, overdiagnosis, onset by age."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from sojourn.analytic.solver import solve
from sojourn.calibrate.likelihoods import cohorts
from sojourn.calibrate.likelihoods.base import ALL
from sojourn.calibrate.likelihoods.markov import onset_by
from sojourn.calibrate.parameters import named
from sojourn.calibrate.problem import STEP, Problem
from sojourn.calibrate.sojourn_times import sojourn_means
from sojourn.calibrate.space import Space
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.history import CANCER_KINDS, History
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats

ONSET_AGES = (50, 60, 70, 80)


@dataclass(frozen=True)
class Quantity:
    """A number from 0 to `upper` that a scenario gives; NaN where it is undefined or infinite.

    Intervals work on the log of the value plus `cushion`. A `costly` one solves the whole scenario.
    """

    name: str
    value: Callable[[Scenario], float]
    upper: float = math.inf
    cushion: float = 1e-12
    costly: bool = False
    together: Callable[[Sequence[Scenario]], Floats] | None = None

    @property
    def step(self) -> float:
        """The step in a coordinate from which a slope is found."""
        # The solver adapts its resolution, which a short step would mistake for a slope.
        return 1e-3 if self.costly else STEP

    def values(self, scenarios: Sequence[Scenario | None]) -> Floats:
        """A column of values, found `together` where that is quicker."""
        built = [scenario for scenario in scenarios if scenario]
        if self.together and len(built) == len(scenarios):
            return self.together(built)[:, None]
        return np.array([[self.value(s) if s else np.nan] for s in scenarios])

    def logged(self, scenarios: Sequence[Scenario | None]) -> Floats:
        """A column of values, on the scale on which intervals are found."""
        return np.log(self.values(scenarios) + self.cushion)

    def slopes(self, problem: Problem, point: Floats) -> Floats:
        """The change in the value with each coordinate."""
        here = self.values([problem.space.scenario(point)])[0]
        every = np.ones(point.size, dtype=bool)
        return np.asarray(problem.slopes(point, here, every, self.values, self.step)[0])


def _history(scenario: Scenario, disease: str, stratum: str) -> History:
    return cohorts.by_stratum(scenario, disease, stratum)[0].diseases[disease]


def _has_both_kinds(history: History) -> bool:
    reached = history.reached_from(k for k, share in enumerate(history.start) if share)
    return {history.states[k].kind for k in reached if k >= 0} >= set(CANCER_KINDS)


def _mean_sojourn(disease: str, stratum: str, part: int, scenario: Scenario) -> float:
    return sojourn_means(_history(scenario, disease, stratum))[part]


def _onsets_by(disease: str, stratum: str, age: float, scenarios: Sequence[Scenario]) -> Floats:
    return onset_by([_history(scenario, disease, stratum) for scenario in scenarios], age)


def _onset(name: str, disease: str, stratum: str, age: float) -> Quantity:
    together = partial(_onsets_by, disease, stratum, age)
    return Quantity(f"{name}.onset_by_age.{age}", partial(_alone, together), 1, together=together)


def _alone(together: Callable[[Sequence[Scenario]], Floats], scenario: Scenario) -> float:
    return float(together([scenario])[0])


@lru_cache(maxsize=256)
def _screen_detected(scenario: Scenario, arm: str) -> dict[str, float]:
    """An arm's totals, among them the share of its screen-detected cases that is overdiagnosed."""
    try:
        kept = {key: getattr(scenario, key) for key in ("population", "disease", "test", "stratum")}
        table = solve(Scenario.build(kept | {"arm": {arm: scenario.arm[arm]}})).table
    except InputError:
        return {}
    totals = table[(table.stage == ALL) & (table["round"] == ALL)]
    if "stratum" in totals:
        totals = totals[totals.stratum == ALL]
    if len(scenario.diseases) > 1:
        totals = totals[totals.disease == ALL]
    values = dict(zip(totals.measure, totals.value, strict=True))
    if found := values["screen_detected"]:
        values["overdiagnosis"] = min(max(values["overdiagnosed"] / found, 0), 1)
    return values


def _of_arm(arm: str, measure: str, scenario: Scenario) -> float:
    return float(_screen_detected(scenario, arm).get(measure, math.nan))


def _of_disease(space: Space, scenario: Scenario, disease: str) -> Iterator[Quantity]:
    """Once for each stratum if any changes the disease, and otherwise once."""
    apart = any(disease in (stratum.disease or ()) for stratum in scenario.stratum.values())
    strata = [cohort.stratum for cohort in cohorts.by_stratum(scenario, disease, ALL)]
    for stratum in strata if apart else strata[:1]:
        name = f"stratum.{stratum}." * apart + f"disease.{disease}"
        yield Quantity(f"{name}.mean_sojourn", partial(_mean_sojourn, disease, stratum, 0))
        if _has_both_kinds(_history(scenario, disease, stratum)):
            yield Quantity(
                f"{name}.mean_early_sojourn", partial(_mean_sojourn, disease, stratum, 1)
            )
    # Strata can differ in onset through their risk alone.
    for stratum in strata:
        name = f"stratum.{stratum}." * (len(strata) > 1) + f"disease.{disease}"
        if {f"stratum.{stratum}.disease.{disease}.onset", f"disease.{disease}.onset"} & {
            *space.chains
        }:
            yield from (_onset(name, disease, stratum, age) for age in ONSET_AGES)


def _offered(problem: Problem, scenario: Scenario) -> Iterator[Quantity]:
    for disease in dict.fromkeys(name for part in problem.likelihoods for name in part.diseases):
        yield from _of_disease(problem.space, scenario, disease)
    for arm in dict.fromkeys(name for part in problem.likelihoods for name in part.arms):
        if scenario.arm[arm].schedules:
            lead, share = (partial(_of_arm, arm, name) for name in ("lead_time", "overdiagnosis"))
            yield Quantity(f"arm.{arm}.lead_time", lead, costly=True)
            yield Quantity(f"arm.{arm}.overdiagnosis", share, 1, 0.01, costly=True)


def quantities(problem: Problem, point: Floats) -> list[Quantity]:
    """The derived quantities that are finite at a point, and add to what the parameters say."""
    space = problem.space
    scenario, values = space.final(point), space.values(point)

    def informative(quantity: Quantity) -> bool:
        value = quantity.value(scenario)
        if quantity.name in space.names or not math.isfinite(value):
            return False
        if quantity.name.endswith("early_sojourn") and np.isclose(value, values, 1e-12, 0).any():
            return False
        if quantity.costly and value > 1e-9:
            return True
        # Overdiagnosis of 0 is an estimate if a parameter can raise it.
        return bool(
            np.abs(quantity.slopes(problem, point)).max() > 1e-7 * (value + quantity.cushion)
        )

    offered = list(_offered(problem, scenario))
    for name in space.settings.profile:
        where = space.where.replace("fit.constraints", "fit.profile")
        named(name, [quantity.name for quantity in offered], where, "derived quantity")
    return list(filter(informative, offered))
