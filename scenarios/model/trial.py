"""The `[trial]` table of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from sojourn.scenarios import limits
from sojourn.scenarios.parts import Duration, Part, Positive, Probability, Years, sized, whole

_MOST_UNEQUAL = 100


class Trial(Part):
    """A randomised comparison of two arms.

    `diseases` are those that count towards the endpoint, by default all. `allocation` is the
    people screened for each control. People enter evenly over `accrual` years, and the scenario's
    `follow_up` is then that of the last to enter. `healthy_volunteer` multiplies every onset
    hazard. `longest_follow_up` bounds the search for the best or the shortest follow-up.
    """

    control: str
    screened: str
    endpoint: Literal["late_stage", "disease_deaths"]
    alpha: Probability = 0.05
    sides: Annotated[int, whole(1, 2)] = 2
    power: Probability = 0.9
    diseases: Annotated[tuple[str, ...], sized(1, limits.DISEASES)] | None = None
    allocation: Positive = 1.0
    accrual: Years = 0.0
    healthy_volunteer: Positive = 1.0
    longest_follow_up: Duration | None = None

    @model_validator(mode="after")
    def _testable(self) -> Self:
        if self.control == self.screened:
            raise ValueError(f"control and screened are both {self.control!r}; name two arms")
        if not 1e-12 <= self.alpha < 0.5:
            raise ValueError(f"alpha is {self.alpha:g}; write a level from 1e-12 to below 0.5")
        if not self.alpha < self.power < 1:
            raise ValueError(f"power is {self.power:g}; write a value above alpha and below 1")
        if not 1 / _MOST_UNEQUAL <= self.allocation <= _MOST_UNEQUAL:
            raise ValueError(
                f"allocation is {self.allocation:g}; write the people screened for each control, "
                f"from {1 / _MOST_UNEQUAL:g} to {_MOST_UNEQUAL}"
            )
        if self.healthy_volunteer > 10:
            raise ValueError(
                f"healthy_volunteer is {self.healthy_volunteer:g}; write a factor of at most 10, "
                "such as 0.8 for a risk 20% below the population's"
            )
        return self
