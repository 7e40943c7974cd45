"""What a scenario says about fitting: `{ fit = ... }`, `[[data]]` blocks and the `[fit]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, StrictBool, model_validator

from sojourn.scenarios.errors import suggest
from sojourn.scenarios.files.tables.options import TableFile
from sojourn.scenarios.parts import Duration, Number, Part, Positive, Probability, sized, whole

KINDS = {
    "rounds": {"arm", "likelihood", "conditioned", "last_interval"},
    "periods": {"arm", "conditioned", "midpoint"},
    "incidence": {"midpoint"},
    "survival": {"detection"},
    "people": {"arm"},
}
PRIORS = {
    "uniform": set(),
    "loguniform": set(),
    "normal": {"mean", "sd"},
    "lognormal": {"meanlog", "sdlog"},
    "gamma": {"shape", "rate"},
    "beta": {"shape1", "shape2"},
}


def _one_of(*known: str) -> BeforeValidator:
    def check(given: Any) -> Any:
        if given not in known:
            raise ValueError(f"is {given!r:.60}; {suggest(given, known)}")
        return given

    return BeforeValidator(check)


class DataBlock(TableFile):
    """One file of observations, and the likelihood that it adds."""

    kind: Annotated[str, _one_of(*KINDS)]
    disease: str | None = None
    stratum: str | None = None
    arm: str | None = None
    likelihood: Annotated[str, _one_of("per_round", "cohort")] = "per_round"
    conditioned: StrictBool = True
    last_interval: Duration | None = None
    midpoint: StrictBool = False
    detection: Annotated[str, _one_of("screen_detected", "clinical")] | None = None

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        for key in sorted(self.model_fields_set - KINDS[self.kind]):
            if kinds := [kind for kind, keys in KINDS.items() if key in keys]:
                raise ValueError(
                    f"{key} is for data of kind {' or '.join(kinds)}, not {self.kind}; remove it"
                )
        return self


class Prior(Part):
    """A prior for one parameter, cut off at its bounds. Parameters are named as R names them."""

    family: Annotated[str, _one_of(*PRIORS)] = "uniform"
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
    intervals: Annotated[Intervals, _one_of("profile", "wald", "none")] = "profile"
    level: Probability = 0.95
    constraints: Annotated[tuple[str, ...], sized(0, 100)] = ()
    profile: Annotated[tuple[str, ...], sized(0, 100)] = ()

    @model_validator(mode="after")
    def _usable_level(self) -> Self:
        if not 0.5 <= self.level <= 0.9999:
            raise ValueError(f"level is {self.level:g}; write one from 0.5 to 0.9999, such as 0.95")
        return self
