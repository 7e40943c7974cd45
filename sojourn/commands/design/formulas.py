"""Power and size by the normal approximation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from sojourn.scenarios import limits
from sojourn.scenarios.model.trial import Trial
from sojourn.scenarios.parts import Floats


def critical_z(trial: Trial) -> float:
    return float(-ndtri(trial.alpha / trial.sides))


@dataclass(frozen=True)
class Signal:
    """A test statistic, of one design or of an array of them.

    With n controls its numerator has mean `effect`, positive if screening helps, and standard
    deviation `sd / sqrt(n)`. The test divides it by `null_sd / sqrt(n)`.
    """

    trial: Trial
    effect: Floats
    null_sd: Floats
    sd: Floats

    def power(self, controls: ArrayLike) -> Floats:
        """The probability of a significant result in favour of screening."""
        margin = self.effect * np.sqrt(controls) - critical_z(self.trial) * self.null_sd
        return np.where(self.null_sd > 0, ndtr(margin / np.maximum(self.sd, 1e-150)), 0.0)

    def controls(self) -> Floats:
        """The fewest controls that give the target power; infinite if no number does."""
        spread = critical_z(self.trial) * self.null_sd + ndtri(self.trial.power) * self.sd
        needed = (np.maximum(spread, 0) / np.maximum(self.effect, 1e-100)) ** 2
        possible = (self.effect > 0) & (needed * (1 + self.trial.allocation) <= limits.SIZE)
        return np.where(possible, np.maximum(np.ceil(needed), 1), np.inf)


def screened_size(trial: Trial, controls: ArrayLike) -> Floats:
    """The people in the screened arm who go with so many controls."""
    return np.asarray(np.ceil(np.multiply(controls, trial.allocation) * (1 - 1e-14)))


def two_proportions(
    trial: Trial, control: ArrayLike, screened: ArrayLike, share: float = 1.0
) -> Signal:
    """The pooled z test, with no continuity correction, of the risks in a `share` of each arm."""
    p0, p1, ratio = np.asarray(control), np.asarray(screened), trial.allocation
    pooled = (p0 + ratio * p1) / (1 + ratio)
    return Signal(
        trial,
        share * (p0 - p1),
        np.sqrt(share * pooled * (1 - pooled) * (1 + 1 / ratio)),
        np.sqrt(share * (p0 * (1 - p0) + p1 * (1 - p1) / ratio)),
    )


def log_rank(trial: Trial, deaths: Floats, alive: Floats) -> Signal:
    """The log-rank test, with no assumption of proportional hazards.

    Both arrays are [arm, short interval], per person and with the control arm first: the deaths
    that the trial sees, and anything in proportion to the people at risk.
    """
    sizes = np.array([[1.0], [trial.allocation]])
    deaths, alive = deaths * sizes, np.maximum(alive, 1e-300) * sizes
    controls, screened = alive / alive.sum(axis=0)
    return Signal(
        trial,
        np.asarray(deaths[0] @ screened - deaths[1] @ controls),
        np.sqrt(deaths.sum(axis=0) @ (controls * screened)),
        np.sqrt(deaths[0] @ screened**2 + deaths[1] @ controls**2),
    )


def wilson(successes: int, trials: int, level: float = 0.95) -> tuple[float, float]:
    """Wilson's interval for a proportion."""
    z = float(ndtri((1 + level) / 2))
    middle = successes + z**2 / 2
    half = z * (successes * (trials - successes) / trials + z**2 / 4) ** 0.5
    lower, upper = (middle - half) / (trials + z**2), (middle + half) / (trials + z**2)
    return lower if successes else 0.0, upper if successes < trials else 1.0
