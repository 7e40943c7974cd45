"""What a scenario says about fitting: `{ fit = ... }` and the `[fit]` table."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from sojourn.scenarios.parts import Number, Part, Positive, Probability, one_of, sized, whole

PRIORS = {
    "uniform": set(),
    "loguniform": set(),
    "normal": {"mean", "sd"},
    "lognormal": {"meanlog", "sdlog"},
    "gamma": {"shape", "rate"},
    "beta": {"shape1", "shape2"},
}


class Prior(Part):
    """A prior for one parameter, cut off at its bounds. Parameters are named as R names them."""

    family: Annotated[str, one_of(*PRIORS)] = "uniform"
    mean: Number | None = None
    sd: Positive | None = None
    meanlog: Number | None = None
    sdlog: Positive | None = None
    shape: Positive | None = None
    rate: Positive | None = None
    shape1: Positive | None = None
    shape2: Positive | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = PRIORS[self.family]
        if self.model_fields_set - {"family"} != needed:
            raise ValueError(
                f"{self.family} takes {' and '.join(sorted(needed)) or 'no other key'}"
            )
        return self


class Free(Part):
    """A number to be fitted, starting from `fit`."""

    fit: Number
    lower: Number | None = None
    upper: Number | None = None
    prior: Prior | None = None


Intervals = Literal["profile", "wald", "none"]


class FitSettings(Part):
    """How a fit is made.

    `constraints` are linear, such as `"b0 + b1 <= 5"`. `profile` names further derived quantities
    that get profile intervals in place of Wald ones.
    """

    starts: Annotated[int, whole(1, 1_000)] = 4
    intervals: Annotated[Intervals, one_of("profile", "wald", "none")] = "profile"
    level: Probability = 0.95
    constraints: Annotated[tuple[str, ...], sized(0, 100)] = ()
    profile: Annotated[tuple[str, ...], sized(0, 100)] = ()

    @model_validator(mode="after")
    def _usable_level(self) -> Self:
        if not 0.5 <= self.level <= 0.9999:
            raise ValueError(f"level is {self.level:g}; write one from 0.5 to 0.9999, such as 0.95")
        return self
