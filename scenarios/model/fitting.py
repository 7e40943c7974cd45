"""What a scenario says about fitting: `{ fit = ... }` and the `[fit]` table."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from sojourn.scenarios.parts import Name, Number, Part, Positive, Probability, one_of, sized, whole

PRIORS = {
    "uniform": set(),
    "loguniform": set(),
    "normal": {"mean", "sd"},
    "lognormal": {"meanlog", "sdlog"},
    "gamma": {"shape", "rate"},
    "beta": {"shape1", "shape2"},
}


class Prior(Part):
    """A prior for one parameter, cut off at its bounds. Its keys are named as R names them.

    Parameters
    ----------
    family : {"uniform", "loguniform", "normal", "lognormal", "gamma", "beta"}, default "uniform"
        The family of the prior. The first two take no other key.
    mean : float, optional
        The mean of a normal prior, in the parameter's unit.
    sd : float, optional
        The standard deviation of a normal prior, in the parameter's unit.
    meanlog : float, optional
        For a lognormal prior, the mean of the parameter's logarithm (no unit).
    sdlog : float, optional
        For a lognormal prior, the standard deviation of the parameter's logarithm (no unit).
    shape : float, optional
        The shape of a gamma prior (no unit).
    rate : float, optional
        The rate of a gamma prior, per unit of the parameter.
    shape1 : float, optional
        The first shape of a beta prior (no unit).
    shape2 : float, optional
        The second shape of a beta prior (no unit).
    """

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
    """A number to be fitted.

    Parameters
    ----------
    fit : float
        The parameter's starting value, in the unit of the field that is marked.
    lower : float, optional
        A lower bound on the parameter, in the same unit. By default it is the field's own.
    upper : float, optional
        An upper bound on the parameter, in the same unit. By default it is the field's own.
    prior : Prior, optional
        The parameter's prior, which only the posterior uses.
    name : str, optional
        The parameter's name in the results. Marks with the same name are one parameter.
    times : float, default 1
        The field is this multiple (no unit) of the named parameter.
    """

    fit: Number
    lower: Number | None = None
    upper: Number | None = None
    prior: Prior | None = None
    name: Name | None = None
    times: Positive = 1.0

    @model_validator(mode="after")
    def _times_a_name(self) -> Self:
        if "times" in self.model_fields_set and self.name is None:
            raise ValueError('has times but no name; add name = "..." to say of which parameter')
        return self


Intervals = Literal["profile", "wald", "none"]


class FitSettings(Part):
    """How a fit is made.

    Parameters
    ----------
    starts : int, optional
        The number of starting points: the one given, and others spread over the parameters'
        plausible ranges. By default 8, or 4 with ``rates = "fit"``. With 1 the search is local.
    intervals : {"profile", "wald", "none"}, default "profile"
        How the intervals of parameters and derived quantities are found.
    level : float, default 0.95
        The confidence level of every interval and region, as a probability.
    constraints : list of str, optional
        Linear constraints in the parameters' own units, such as ``"b0 + b1 <= 5"``.
    profile : list of str, optional
        Names of derived quantities. It has no effect, as they all have profile intervals.
    """

    starts: Annotated[int, whole(1, 1_000)] | None = None
    intervals: Annotated[Intervals, one_of("profile", "wald", "none")] = "profile"
    level: Probability = 0.95
    constraints: Annotated[tuple[str, ...], sized(0, 100)] = ()
    profile: Annotated[tuple[str, ...], sized(0, 100)] = ()

    @model_validator(mode="after")
    def _usable_level(self) -> Self:
        if not 0.5 <= self.level <= 0.9999:
            raise ValueError(f"level is {self.level:g}; write one from 0.5 to 0.9999, such as 0.95")
        return self
