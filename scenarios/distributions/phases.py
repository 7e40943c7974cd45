"""Sums of exponential phases, accurate for equal rates and for rates of 1e9 beside 1e-3."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from sojourn.scenarios import limits
from sojourn.scenarios.distributions.core import Distribution
from sojourn.scenarios.parts import Floats, Positive, sized, whole

_STEP = 0.125
_TERMS = 11


class _Chain:
    """Scaling and squaring in which nothing is subtracted.

    Every term is non-negative and the diagonal is set exactly at each squaring, so small
    probabilities keep their relative accuracy.
    """

    def __init__(self, generator: Floats) -> None:
        size, leaving = len(generator), -np.diag(generator)
        self.fastest = float(leaving.max())
        self.step = math.exp2(math.floor(math.log2(_STEP / self.fastest)))
        # By this time every phase has emptied, to the smallest float.
        self.end = (800 + 10 * size) / leaving[leaving > 0].min()
        jumps, powers = generator / self.fastest + np.eye(size), [np.eye(size)]
        for _ in range(size + _TERMS):
            powers.append(powers[-1] @ jumps)
        self.from_start = np.array(powers)[:, 0].T
        matrix = np.tensordot(self._poisson(np.array([self.step]))[:, 0], np.array(powers), 1)
        self.squares = []
        for k in range(math.frexp(self.end / self.step)[1]):
            np.fill_diagonal(matrix, np.exp(-leaving * math.ldexp(self.step, k)))
            self.squares.append(matrix.T.copy())
            matrix = matrix @ matrix

    def _poisson(self, t: Floats) -> Floats:
        terms = np.outer(1 / np.maximum(np.arange(self.from_start.shape[1]), 1), self.fastest * t)
        terms[0] = np.exp(-terms[0])
        for k in range(1, len(terms)):
            terms[k] *= terms[k - 1]
        return terms

    def states(self, times: Floats) -> Floats:
        times = np.minimum(times, self.end)
        steps = np.floor(times / self.step)
        state = self.from_start @ self._poisson(times - steps * self.step)
        for matrix in self.squares[: math.frexp(steps.max(initial=0))[1]]:
            halved = np.floor(steps / 2)
            state = np.where(steps > 2 * halved, matrix @ state, state)
            steps = halved
        return state.T


def occupancy(generator: Floats, times: Floats) -> Floats:
    """The first row of `expm(generator * t)` at each time, for a chain that only moves forward."""
    return _Chain(generator).states(times)


class Hypoexponential(Distribution):
    """The sum of independent exponential times with these `rates`.

    Parameters
    ----------
    rates : list of float
        The hazard of leaving each phase, per year. Their order does not matter.
    phases : int, optional
        The number of phases. It is needed only with ``rates = "fit"``.

    Raises
    ------
    InputError
        If a key is unknown or a value is out of range.

    Examples
    --------
    >>> from sojourn.distributions import Hypoexponential
    >>> round(float(Hypoexponential(rates=[1, 2]).cdf(1)), 4)
    0.3996
    """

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

    @cached_property
    def _chain(self) -> _Chain:
        return _Chain(np.diag(self.rates, 1) - np.diag([*self.rates, 0.0]))

    def _cumulative(self, t: Floats) -> Floats:
        states = self._chain.states(t)
        done = states[:, -1]
        return np.where(done < 0.5, -np.log1p(-done), -np.log(states[:, :-1].sum(axis=1)))

    def _density(self, t: Floats) -> Floats:
        return self.rates[-1] * self._chain.states(t)[:, -2]
