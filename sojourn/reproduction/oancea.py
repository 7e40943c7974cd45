"""Oancea's Tables 4 and 5, as printed and exact, with a simulation to decide between the two."""

from analytic.papers.oancea import AsPrinted, Exact
from scenarios.scenario import Scenario
from sojourn.reproduction.figures import Computed, Remarked

_AGES = range(60, 76)
_LIVES = 20_000_000
_YEARS = 2.0


def compute(scenario: Scenario) -> Computed:
    computed: Computed = {}
    for age in _AGES:
        computed |= _tables(AsPrinted.from_scenario(scenario, entry_age=age), f"age {age}")
    exact = Exact.from_scenario(scenario, entry_age=_AGES[0])
    computed |= _tables(exact, f"age {_AGES[0]}, exact")
    return computed


def _tables(model: AsPrinted | Exact, label: str) -> Computed:
    first, second = model.local_lead_times(0), model.local_lead_times(1)
    both = model.global_lead_times()
    cells = {
        ("Table 4", "generation 0, screen 0"): model.mean_lead_time(0, 0),
        ("Table 4", "generation 0, screen 1"): model.mean_lead_time(0, 1),
        ("Table 4", "generation 1, screen 1"): model.mean_lead_time(1, 1),
        ("Table 4", "screen 1"): second.detected,
        ("Table 5", "all susceptible, screen 0"): first.susceptible,
        ("Table 5", "all susceptible, screen 1"): second.susceptible,
        ("Table 5", "all detected, both screens"): both.detected,
        ("Table 5", "all susceptible, both screens"): both.susceptible,
    }
    return {
        (table, f"mean lead time, {who}, {label}"): mean for (table, who), mean in cells.items()
    }
