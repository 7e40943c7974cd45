"""The `[trial]` table of a scenario."""

from typing import Literal

from scenarios.base import Part, Probability


class Trial(Part):
    """A randomised comparison of two arms."""

    control: str
    screened: str
    endpoint: Literal["late_stage", "disease_deaths"]
    alpha: Probability = 0.05
    sides: Literal[1, 2] = 2
    power: Probability = 0.9
