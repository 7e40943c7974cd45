"""The expected number of events in sets of them, from the outcomes at each closing date."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from sojourn.analytic.solver import solve
from sojourn.calibrate.likelihoods.base import ALL
from sojourn.calibrate.likelihoods.totals.rows import UNSCREENED, Event
from sojourn.scenarios.model.history import CANCER_KINDS
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats

# A cell of the outcome table: stratum, measure, disease, stage and round.
Key = tuple[str, str, str, str, int | str]


class Means:
    """Sums of events as linear functions of the outcome tables, one for each arm and closing."""

    def __init__(
        self, sets: Sequence[Mapping[Event, float]], people: Mapping[tuple[str, str], float]
    ) -> None:
        terms: dict[tuple[str, float], dict[Key, Floats]] = defaultdict(
            lambda: defaultdict(lambda: np.zeros(len(sets)))
        )
        for k, events in enumerate(sets):
            for event, weight in events.items():
                arm, stratum, kind, disease, stage, round_, since, until = event
                parts = {kind: 1}
                if kind == UNSCREENED:
                    parts = {"clinical": 1, "interval": -1} if round_ else {"clinical": 1}
                for measure, sign in parts.items():
                    key = (stratum, measure, disease, stage, round_)
                    terms[arm, until][key][k] += sign * weight * people[arm, stratum]
                    if since > 0:
                        terms[arm, since][key][k] -= sign * weight * people[arm, stratum]
        self._size, self._terms = len(sets), []
        for (arm, years), own in terms.items():
            if used := {key: weights for key, weights in own.items() if weights.any()}:
                self._terms.append((arm, years, list(used), np.array(list(used.values()))))

    def __call__(self, scenario: Scenario, level: int) -> Floats:
        means = np.zeros(self._size)
        for arm, years, keys, weights in self._terms:
            means += _shares(scenario, arm, years, keys, level) @ weights
        return means


def _shares(scenario: Scenario, arm: str, years: float, keys: Sequence[Key], level: int) -> Floats:
    """Cells of the outcome table, had follow-up ended after `years`."""
    follow_up = years if years < np.inf else None
    fields = {name: getattr(scenario, name) for name in ("disease", "test", "stratum")}
    study = Scenario.model_construct(
        population=scenario.population.changed(follow_up=follow_up),
        arm={arm: scenario.arm[arm]},
        **fields,
    )
    table = solve(study).table
    strata = table["stratum"] if scenario.stratum else [ALL] * len(table)
    labels = zip(strata, table.measure, table.disease, table.stage, table["round"], strict=True)
    values = dict(zip(labels, table.value, strict=True))
    solved, own = set(table.measure), {c.stratum: c.diseases for c in scenario.cohorts}

    def value(stratum: str, measure: str, disease: str, stage: str, round_: int | str) -> float:
        measure = "clinical" if measure == "interval" and measure not in solved else measure
        disease = scenario.diseases[0] if len(scenario.diseases) == 1 else disease
        whole = values.get((stratum, measure, disease, stage, round_), 0.0)
        states = own[stratum][disease].states if stage in CANCER_KINDS else ()
        named = {state.label for state in states if state.kind == stage} - {stage}
        return float(whole - sum(value(stratum, measure, disease, s, round_) for s in named))

    return np.array([value(*key) for key in keys])
