"""Quantities derived from the parameters: mean sojourn, lead time, overdiagnosis, onset by age."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from sojourn.analytic.solver import solve
from sojourn.calibrate.likelihoods import cohorts
from sojourn.calibrate.likelihoods.base import ALL
from sojourn.calibrate.likelihoods.markov import Stages, onset_by
from sojourn.calibrate.problem import STEP, Problem
from sojourn.calibrate.quadrature import tanh_sinh
from sojourn.calibrate.space import Space
from sojourn.scenarios.distributions import Distribution
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.history import NEVER, History
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats

ONSET_AGES = (50, 60, 70, 80)
_NODES, _WEIGHTS = tanh_sinh(1 / 12)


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
        # The solver adapts its resolution, which a short step would mistake for a slope.
        return 1e-3 if self.costly else STEP

    def values(self, scenarios: Sequence[Scenario | None]) -> Floats:
        """A column of values, found `together` where that is quicker."""
        built = [scenario for scenario in scenarios if scenario]
        if self.together and len(built) == len(scenarios):
            return self.together(built)[:, None]
        return np.array([[self.value(s) if s else np.nan] for s in scenarios])

    def logged(self, scenarios: Sequence[Scenario | None]) -> Floats:
        return np.log(self.values(scenarios) + self.cushion)

    def slopes(self, problem: Problem, point: Floats) -> Floats:
        """The change in the value with each coordinate."""
        here = self.values([problem.space.scenario(point)])[0]
        every = np.ones(point.size, dtype=bool)
        return np.asarray(problem.slopes(point, here, every, self.values, self.step)[0])


def _first(time: Distribution, rival: Distribution, wins_ties: bool) -> tuple[float, float]:
    """The probability that an event comes before its rival, and the mean of its time times that."""
    total = min(float(time.cumulative_hazard(np.inf)), 700.0)
    marks = np.r_[time.kinks, rival.kinks, rival.time_at([0.1, 1, 10])]
    inner = [hazard for hazard in time.cumulative_hazard(marks) if hazard < total]
    edges = np.unique(np.minimum([0, 1, 30, total, *inner], total))
    hazards = (edges[:-1, None] + np.diff(edges)[:, None] * _NODES).ravel()
    times = time.time_at(hazards)
    weights = (np.diff(edges)[:, None] * _WEIGHTS).ravel() * np.exp(-hazards)
    weights = (weights * rival.sf(times - 1e-9 * wins_ties))[times < np.inf]
    return float(weights.sum()), float(weights @ times[times < np.inf])


def sojourn_means(history: History) -> tuple[float, float]:
    """Mean years preclinical, in all and in the early stage, of cancers that would present."""
    if history.sojourn_tail_index <= 1:
        return math.nan, math.nan
    stages = Stages.of(history)
    if stages and stages.late_clinical * stages.to_late > 0:
        early = 1 / (stages.to_late + stages.early_clinical)
        return early + stages.to_late * early / stages.late_clinical, early
    if stages and stages.early_clinical:
        return (1 / (stages.to_late + stages.early_clinical),) * 2
    direct = _first(history.early_to_clinical, history.early_to_late, wins_ties=True)
    onward = _first(history.early_to_late, history.early_to_clinical, wins_ties=False)
    late = _first(history.late_to_clinical, NEVER, wins_ties=False)
    presenting = direct[0] + onward[0] * late[0]
    if not presenting > 0:
        return math.nan, math.nan
    early = (direct[1] + onward[1] * late[0]) / presenting
    return early + onward[0] * late[1] / presenting, early


def _history(scenario: Scenario, disease: str, stratum: str) -> History:
    return cohorts.by_stratum(scenario, disease, stratum)[0].diseases[disease]


def _mean_sojourn(disease: str, stratum: str, part: int, scenario: Scenario) -> float:
    return sojourn_means(_history(scenario, disease, stratum))[part]


def _onsets_by(disease: str, stratum: str, age: float, scenarios: Sequence[Scenario]) -> Floats:
    return onset_by([_history(scenario, disease, stratum) for scenario in scenarios], age)


def _onset(name: str, disease: str, stratum: str, age: float) -> Quantity:
    together = partial(_onsets_by, disease, stratum, age)
    return Quantity(f"{name}.onset_by_age.{age}", partial(_alone, together), 1, together=together)


def _alone(together: Callable[[Sequence[Scenario]], Floats], scenario: Scenario) -> float:
    return float(together([scenario])[0])


@lru_cache(maxsize=64)
def _screen_detected(scenario: Scenario, arm: str) -> dict[str, float]:
    """An arm's totals, among them the share of its screen-detected cases that is overdiagnosed."""
    try:
        alone = scenario.replace({"arm": {arm: scenario.arm[arm]}, "trial": None, "data": None})
        table = solve(alone).table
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
        if _history(scenario, disease, stratum).early_to_late.ever:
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
    can_stall = any(path.endswith((".indolent", "_clinical.fraction")) for path in space.names)

    def informative(quantity: Quantity) -> bool:
        value = quantity.value(scenario)
        if quantity.name in space.names or not math.isfinite(value):
            return False
        if quantity.costly:
            return value > 1e-9 or can_stall
        if quantity.name.endswith("early_sojourn") and np.isclose(value, values, 1e-12, 0).any():
            return False
        return bool(np.abs(quantity.slopes(problem, point)).max() > 1e-7 * value)

    return list(filter(informative, _offered(problem, scenario)))
