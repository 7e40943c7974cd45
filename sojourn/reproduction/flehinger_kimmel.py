"""Flehinger and Kimmel's Tables 2 and 3."""

from typing import Any

import numpy as np

from analytic.papers.flehinger_kimmel import Model, expected_counts
from scenarios.errors import InputError
from scenarios.scenario import Scenario
from sojourn.reproduction.figures import Computed, inputs


def compute(scenario: Scenario) -> Computed:
    first, given = Model.from_scenario(scenario), inputs("flehinger-kimmel")
    years = scenario.population.follow_up
    if years is None:
        raise InputError(
            f"{scenario.origin}: Table 3 needs population.follow_up; the paper's is 35"
        )
    computed: Computed = {}
    for row, model in enumerate([first, *(first.changed(**own) for own in given["later_rows"])], 1):
        rho, deaths = _in_the_study(model, given)
        unscreened, screened = (
            1e4 * float(own.mortality_by(years)) for own in (model.changed(screens=()), model)
        )
        if not unscreened:
            raise InputError(f"{scenario.origin}: nobody dies of the cancer; check its onset")
        computed |= {
            ("Table 2", f"rho, row {row}"): rho,
            ("Table 2", f"deaths in the study, row {row}"): deaths,
            ("Table 3", f"deaths per 10,000, no screening, row {row}"): unscreened,
            ("Table 3", f"deaths per 10,000, screened, row {row}"): screened,
            ("Table 3", f"% difference, row {row}"): 100 * (1 - screened / unscreened),
        }
    return computed


def _in_the_study(model: Model, given: dict[str, Any]) -> tuple[float, float]:
    """rho by 4.4, and with it the deaths from the first screen to the last."""
    screens = tuple(range(len(given["eligible"])))
    ages = dict(zip(given["entry_ages"], given["entry_weights"], strict=True))
    model = model.changed(screens=screens, susceptible=1)
    expected = expected_counts(
        model, given["average_eligible"], first_screens=1, reexamined=0, entry_ages=ages
    ).detected
    rho = given["early_cases"] / max(expected, given["early_cases"])
    # Table 1's numbers at each screen already allow for other deaths and for late enrolment.
    deaths = [
        np.diff(model.changed(entry_age=age).net_mortality_by(screens)) @ given["eligible"][1:]
        for age in ages
    ]
    return rho, rho * float(np.average(deaths, weights=given["entry_weights"]))
