"""The textbook families, with their parameters named as R names them."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from sojourn.scenarios.distributions.core import Distribution, HazardFamily
from sojourn.scenarios.parts import Floats, NonNegative, Number, Positive, Years


class Exponential(HazardFamily):
    """A constant hazard. Give `rate` or `mean`.

    Parameters
    ----------
    rate : float, optional
        The hazard, per year.
    mean : float, optional
        The mean time in years, which is 1 / rate.

    Raises
    ------
    InputError
        If a key is unknown or a value is out of range.

    Examples
    --------
    >>> from sojourn.distributions import Exponential
    >>> time = Exponential(mean=4)
    >>> round(float(time.cdf(4)), 4)
    0.6321
    """

    family: Literal["exponential"] = "exponential"
    rate: NonNegative | None = None
    mean: Positive | None = None

    @model_validator(mode="after")
    def _one_parameter(self) -> Self:
        if (self.rate is None) == (self.mean is None):
            raise ValueError("give exactly one of rate and mean")
        return self

    @property
    def hazard_rate(self) -> float:
        return 1 / self.mean if self.mean else self.rate or 0.0

    def _hazard(self, t: Floats) -> Floats:
        return np.full_like(t, self.hazard_rate)

    def _cumulative(self, t: Floats) -> Floats:
        return self.hazard_rate * t

    def _total(self) -> float:
        return math.inf if self.hazard_rate else 0.0

    def _inverse(self, hazard: Floats) -> Floats:
        return hazard / self.hazard_rate


class Weibull(Distribution):
    """The cumulative hazard is ``(t / scale) ** shape``.

    Parameters
    ----------
    shape : float
        A number with no unit. The hazard rises with time if it is above 1, and falls if it is
        below.
    scale : float
        The time in years by which 63% have had the event.

    Raises
    ------
    InputError
        If a key is unknown or a value is out of range.

    Examples
    --------
    >>> from sojourn.distributions import Weibull
    >>> time = Weibull(shape=6.7, scale=98)
    >>> round(float(time.cdf(70)), 4)
    0.0996
    """

    family: Literal["weibull"] = "weibull"
    shape: Positive
    scale: Positive

    def _cumulative(self, t: Floats) -> Floats:
        return (t / self.scale) ** self.shape

    def _density(self, t: Floats) -> Floats:
        hazard = np.minimum(self._cumulative(t), 1e4)
        return self.shape * hazard * np.exp(-hazard) / t

    def _inverse(self, hazard: Floats) -> Floats:
        return self.scale * hazard ** (1 / self.shape)


class LogLogistic(HazardFamily):
    """The survival function is ``1 / (1 + (t / scale) ** shape)``.

    Parameters
    ----------
    shape : float
        A number with no unit. The mean is finite only if it is above 1.
    scale : float
        The median time in years.

    Raises
    ------
    InputError
        If a key is unknown or a value is out of range.

    Examples
    --------
    >>> from sojourn.distributions import LogLogistic
    >>> time = LogLogistic(shape=2.35, scale=2)
    >>> round(float(time.cdf(2)), 4)
    0.5
    """

    family: Literal["loglogistic"] = "loglogistic"
    shape: Positive
    scale: Positive

    def _hazard(self, t: Floats) -> Floats:
        return self.shape / t / (1 + (self.scale / t) ** self.shape)

    def _cumulative(self, t: Floats) -> Floats:
        return np.asarray(np.logaddexp(0, self.shape * np.log(t / self.scale)))

    def _inverse(self, hazard: Floats) -> Floats:
        return self.scale * np.expm1(hazard) ** (1 / self.shape)

    @property
    def tail_index(self) -> float:
        return self.shape


class Gamma(Distribution):
    """The gamma distribution, with the mean ``shape / rate``.

    Parameters
    ----------
    shape : float
        A number with no unit. A whole number gives the sum of that many exponential times.
    rate : float
        The rate, per year.

    Raises
    ------
    InputError
        If a key is unknown or a value is out of range.

    Examples
    --------
    >>> from sojourn.distributions import Gamma
    >>> time = Gamma(shape=2, rate=0.5)
    >>> round(float(time.cdf(4)), 4)
    0.594
    """

    family: Literal["gamma"] = "gamma"
    shape: Positive
    rate: Positive

    def _cumulative(self, t: Floats) -> Floats:
        from scipy.special import gammainc, gammaincc

        x = self.rate * t
        below = gammainc(self.shape, x)
        hazard: Floats = -np.log1p(-below)
        tail = below > 0.9
        hazard[tail] = -np.log(gammaincc(self.shape, x[tail]))
        return hazard

    def _density(self, t: Floats) -> Floats:
        x = np.minimum(self.rate * t, 1e300)
        return np.asarray(np.exp(self.shape * np.log(x) - x - math.lgamma(self.shape)) / t)

    def _inverse(self, hazard: Floats) -> Floats:
        from scipy.special import gammainccinv, gammaincinv

        tail = hazard > 1
        x = np.empty_like(hazard)
        x[tail] = gammainccinv(self.shape, np.exp(-hazard[tail]))
        x[~tail] = gammaincinv(self.shape, -np.expm1(-hazard[~tail]))
        return x / self.rate


class LogNormal(Distribution):
    """The log of the time is normal.

    Parameters
    ----------
    meanlog : float
        The mean of the natural log of the time in years.
    sdlog : float
        The standard deviation of the natural log of the time in years.

    Raises
    ------
    InputError
        If a key is unknown or a value is out of range.

    Examples
    --------
    >>> from sojourn.distributions import LogNormal
    >>> time = LogNormal(meanlog=0, sdlog=0.5)
    >>> round(float(time.cdf(1)), 4)
    0.5
    """

    family: Literal["lognormal"] = "lognormal"
    meanlog: Number
    sdlog: Positive

    def _cumulative(self, t: Floats) -> Floats:
        from scipy.special import log_ndtr

        return np.asarray(-log_ndtr((self.meanlog - np.log(t)) / self.sdlog))

    def _density(self, t: Floats) -> Floats:
        z = (np.log(t) - self.meanlog) / self.sdlog
        return np.asarray(np.exp(-z * z / 2) / t / (self.sdlog * math.sqrt(2 * math.pi)))

    def _inverse(self, hazard: Floats) -> Floats:
        from scipy.special import ndtri_exp

        return np.asarray(np.exp(self.meanlog - self.sdlog * ndtri_exp(-hazard)))


class Gompertz(HazardFamily):
    """The hazard is ``rate * exp(shape * t)``.

    Parameters
    ----------
    rate : float
        The hazard at time 0, per year.
    shape : float
        The growth of the log of the hazard, per year. If it is negative, some never have the event.

    Raises
    ------
    InputError
        If a key is unknown or a value is out of range.

    Examples
    --------
    >>> from sojourn.distributions import Gompertz
    >>> time = Gompertz(rate=5e-5, shape=0.09)
    >>> round(float(time.cdf(80)), 4)
    0.5246
    """

    family: Literal["gompertz"] = "gompertz"
    rate: Positive
    shape: Number

    def _hazard(self, t: Floats) -> Floats:
        return self.rate * np.exp(self.shape * t)

    def _cumulative(self, t: Floats) -> Floats:
        return self.rate * (np.expm1(self.shape * t) / self.shape if self.shape else t)

    def _total(self) -> float:
        return -self.rate / self.shape if self.shape < 0 else math.inf

    def _inverse(self, hazard: Floats) -> Floats:
        scaled = hazard / self.rate
        return np.log1p(self.shape * scaled) / self.shape if self.shape else scaled


class Fixed(Distribution):
    """The time is always the same.

    Parameters
    ----------
    value : float
        The time in years.

    Raises
    ------
    InputError
        If a key is unknown or a value is out of range.

    Examples
    --------
    >>> from sojourn.distributions import Fixed
    >>> time = Fixed(value=2)
    >>> round(float(time.cdf(2)), 4)
    1.0
    """

    family: Literal["fixed"] = "fixed"
    value: Years

    def _cumulative(self, t: Floats) -> Floats:
        # The slack lets a sum such as 0.1 + 0.7 count as having reached 0.8.
        return np.where(t >= self.value - 1e-11, np.inf, 0.0)

    def _density(self, t: Floats) -> Floats:
        return np.zeros_like(t)

    def _inverse(self, hazard: Floats) -> Floats:
        return np.full_like(hazard, self.value)

    def _kinks(self) -> tuple[float, ...]:
        return (self.value,) if self.value else ()

    @property
    def atom(self) -> float:
        return self.shift + self.value
