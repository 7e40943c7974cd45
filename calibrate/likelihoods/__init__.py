"""One likelihood for each kind of `[[data]]` block."""

from calibrate.likelihoods.base import Likelihood
from calibrate.likelihoods.incidence import Incidence
from calibrate.likelihoods.people import People
from calibrate.likelihoods.periods import Periods
from calibrate.likelihoods.rounds import Rounds
from calibrate.likelihoods.survival import Survival
from scenarios.scenario import Scenario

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
