"""The diagnostic work-up that follows a positive screen."""

from typing import Annotated

from scenarios.base import Part, whole
from scenarios.distributions import Time


class Workup(Part):
    """A clinic that works up `capacity` people at once, each for a `duration`."""

    duration: Time | None = None
    capacity: Annotated[int, whole(1, 10**6)] | None = None
