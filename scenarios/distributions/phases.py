"""Sums of exponential phases, accurate for equal rates and for rates of 1e9 beside 1e-3."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from scenarios import limits
from scenarios.base import Floats, Positive, sized, whole
from scenarios.distributions.core import Distribution

_STEP = 0.125
_TERMS = 11


def occupancy(generator: Floats, times: Floats) -> Floats:
    """The first row of `expm(generator * t)` at each time, for a chain that only moves forward.

    Scaling and squaring in which nothing is subtracted: every term is non-negative and the
    diagonal is set exactly at each squaring, so small probabilities keep their relative accuracy.
    """
    size = len(generator)
    leaving = -np.diag(generator)
    fastest = float(leaving.max())
    step = math.exp2(math.floor(math.log2(_STEP / fastest)))
    jumps = generator / fastest + np.eye(size)
    powers = [np.eye(size)]
    for _ in range(size + _TERMS):
        powers.append(powers[-1] @ jumps)
    stacked = np.array(powers)

    def poisson(t: Floats) -> Floats:
        mean = fastest * t[:, None]
        return np.cumprod(np.hstack([np.exp(-mean), mean / np.arange(1, len(powers))]), axis=1)

    # By this time every phase has emptied, to the smallest float.
    times = np.minimum(times, (800 + 10 * size) / leaving[leaving > 0].min())
    steps = np.floor(times / step)
    state: Floats = poisson(times - steps * step) @ stacked[:, 0]
    matrix = np.tensordot(poisson(np.array([step]))[0], stacked, 1)
    for _ in range(math.frexp(steps.max(initial=0))[1]):
        np.fill_diagonal(matrix, np.exp(-leaving * step))
        halved = np.floor(steps / 2)
        state = np.where((steps > 2 * halved)[:, None], state @ matrix, state)
        steps, step, matrix = halved, 2 * step, matrix @ matrix
    return state


class Hypoexponential(Distribution):
    """The sum of independent exponential times with these `rates`."""

    family: Literal["hypoexponential"] = "hypoexponential"
    rates: Annotated[tuple[Positive, ...], sized(1, limits.PHASES)]
    phases: Annotated[int, whole(1, limits.PHASES)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.phases not in (None, len(self.rates)):
            raise ValueError(f"has {len(self.rates)} rates but phases = {self.phases}")
        if max(self.rates) > 1e100 or min(self.rates) < 1e-100:
            raise ValueError("rates must lie between 1e-100 and 1e100")
        return self

    def _states(self, t: Floats) -> Floats:
        generator = np.diag(self.rates, 1) - np.diag([*self.rates, 0.0])
        return occupancy(generator, t)

    def _cumulative(self, t: Floats) -> Floats:
        states = self._states(t)
        done = states[:, -1]
        return np.where(done < 0.5, -np.log1p(-done), -np.log(states[:, :-1].sum(axis=1)))

    def _density(self, t: Floats) -> Floats:
        return self.rates[-1] * self._states(t)[:, -2]
