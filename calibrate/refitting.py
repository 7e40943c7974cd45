"""Refitting: under a hypothesis for a likelihood-ratio test, and on a bootstrap's data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np

from sojourn.calibrate.optimise import Peak, climb
from sojourn.calibrate.problem import Problem
from sojourn.calibrate.profiles import with_held
from sojourn.calibrate.space import Space
from sojourn.calibrate.workers import Workers
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.parts import Floats


@dataclass(frozen=True)
class Hypothesis:
    """Values for some free parameters, by position."""

    values: dict[int, float]
    label: str
    on_bound: bool

    def fitted(self, problem: Problem, peak: Peak) -> Peak:
        """The best fit under the hypothesis, from the free fit and from the user's start."""
        space, held, peaks = problem.space, list(self.values), []
        for start in (peak.point, space.start)[: 1 if len(held) == peak.point.size else 2]:
            guess = start.copy()
            guess[held] = [space.parameters[k].coordinate(v) for k, v in self.values.items()]
            peaks.append(with_held(problem, guess, held, 1e-5))
        best = min(peaks, key=lambda own: own.deviance)
        if best.deviance == math.inf:
            raise InputError(f"hypothesis {self.label}: the scenario's other values rule it out")
        return best

    def p_value(self, statistic: float) -> float:
        from scipy.special import chdtrc

        tail = float(chdtrc(len(self.values), max(statistic, 0)))
        # Half of all estimates of one parameter would land on a bound that is its true value.
        return tail / 2 if self.on_bound and len(self.values) == 1 and statistic > 1e-6 else tail


def hypothesis(space: Space, given: Mapping[str, float]) -> Hypothesis:
    if not isinstance(given, Mapping) or not given:
        raise InputError('a hypothesis gives values to free parameters, as in {"shape": 1}')
    values, on_bound = {}, False
    for name, value in given.items():
        position, times = space.position(str(name), "hypothesis")
        parameter = space.parameters[position]
        least, most = parameter.least * times, parameter.most * times
        number = isinstance(value, Real) and not isinstance(value, bool)
        if not number or not least <= value <= most:
            raise InputError(
                f"hypothesis: {name} = {value!r:.30}; write a number from {least:g} to {most:g}"
            )
        if position in values:
            raise InputError(f"hypothesis: gives {parameter.name} two values; keep one")
        values[position] = min(value / times, parameter.most)
        on_bound |= values[position] in (parameter.lower, parameter.upper)
    label = ", ".join(f"{space.names[k]} = {value:g}" for k, value in values.items())
    return Hypothesis(values, label, on_bound)


def _replicate(problem: Problem, peak: Peak, expected: Floats, seed: list[int]) -> Peak:
    other = problem.redrawn(expected, np.random.default_rng(seed))
    return climb(other, peak.point, tolerance=1e-4, steps=100)


def bootstrap(problem: Problem, peak: Peak, count: int, seed: int, workers: Workers) -> list[Peak]:
    """Fits to `count` data sets drawn from the fitted model."""
    expected = problem.expected(peak.point)
    return workers.run(
        [partial(_replicate, problem, peak, expected, [seed, 1, k]) for k in range(count)]
    )
