"""One likelihood for each kind of `[[data]]` block."""

from sojourn.calibrate.likelihoods.base import Likelihood
from sojourn.calibrate.likelihoods.incidence import Incidence
from sojourn.calibrate.likelihoods.people import People
from sojourn.calibrate.likelihoods.periods import Periods
from sojourn.calibrate.likelihoods.rounds import Rounds
from sojourn.calibrate.likelihoods.survival import Survival
from sojourn.scenarios.model.scenario import Scenario

KINDS: dict[str, type[Likelihood]] = {
    "rounds": Rounds,
    "periods": Periods,
    "incidence": Incidence,
    "survival": Survival,
    "people": People,
}


def likelihoods(scenario: Scenario) -> list[Likelihood]:
    """Read each block's file and check it against the scenario."""
    prefix = f"{scenario.origin}: " if scenario.origin else ""
    return [
        KINDS[block.kind](block, scenario, f"{prefix}data[{number}]")
        for number, block in enumerate(scenario.data, 1)
    ]
