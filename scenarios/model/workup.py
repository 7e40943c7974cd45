"""The diagnostic work-up that follows a positive screen."""

from typing import Annotated, Self

from pydantic import model_validator

from sojourn.scenarios.distributions import Time
from sojourn.scenarios.parts import Part, Years, whole


class Workup(Part):
    """A clinic that works up `capacity` people at once, each for a `duration`.

    Each clinic serves `people` enrolled people, who enter the study at random times over
    `entry_spread` years. Without `capacity` nobody waits, and without `duration` it takes no time.
    """

    duration: Time | None = None
    capacity: Annotated[int, whole(1, 10**6)] | None = None
    people: Annotated[int, whole(1, 10**6)] = 1_000
    entry_spread: Years = 0.0

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.duration and self.duration.ever < 1:
            raise ValueError(
                "duration lets some work-ups go on for ever; give one that always ends"
            )
        if self.capacity and not self.duration:
            raise ValueError("has a capacity but no duration, so nobody would wait; add duration")
        return self
