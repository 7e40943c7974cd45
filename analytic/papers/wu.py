"""Wu, Rai and Seow (2022), Statistics and Its Interface 15: 349-358. Sensitivity along the sojourn.

As in the paper, D and I leave out death and are not conditioned on being undiagnosed.
"""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from sojourn.analytic.papers._quadrature import (
    age_landmarks,
    has_moment,
    integrate,
    landmarks,
    nodes,
    together,
)
from sojourn.analytic.papers._setting import Continuous, PaperModel, Sensitivity, Setting
from sojourn.scenarios import limits
from sojourn.scenarios.distributions import Distribution
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.parts import Floats, Years, increasing, sized

__all__ = ["Model", "Summary", "summary"]


class Model(PaperModel):
    """`onset` has the density w and `sojourn` has q; `screens` are the ages t_0 to t_(K-1).

    `end` is the age t_K. `sensitivity` is beta: V1 is `sojourn_exponential`, V2 `sojourn_logistic`.
    """

    onset: Continuous
    sojourn: Continuous
    sensitivity: Sensitivity
    screens: Annotated[tuple[Years, ...], sized(1, limits.SCREENS), increasing]
    end: Years

    @model_validator(mode="after")
    def _within_the_paper(self) -> Self:
        if self.sojourn.ever < 1:
            raise ValueError("the paper's formulas need a sojourn that always ends")
        if self.end < self.screens[-1]:
            raise ValueError(f"end ({self.end:g}) comes before the last screen; both are ages")
        return self

    @classmethod
    def _from_setting(cls, setting: Setting) -> Self:
        if setting.end == math.inf:
            setting.refuse("a last interval that never ends (give follow_up)")
        return cls(
            onset=setting.history.onset,
            sojourn=setting.single_stage(),
            sensitivity=setting.sensitivity[0],
            screens=setting.screens,
            end=setting.end,
        )

    def detected(self) -> Floats:
        """D_k (1, 2): found at each screen."""
        return np.array([self._screened(k, math.inf, True) for k in range(len(self.screens))])

    def interval(self) -> Floats:
        """I_k (3): diagnosed from symptoms after each screen and before the next."""
        periods = zip(self.screens, (*self.screens[1:], self.end), strict=True)
        return np.array(
            [
                self._screened(k, end, False) + self._presented(start, end)
                for k, (start, end) in enumerate(periods)
            ]
        )

    def at_risk(self) -> Floats:
        """Still undiagnosed at each screen: dividing D or I by this conditions them on it."""
        diagnosed = np.cumsum(self.detected() + self.interval())
        return np.asarray(1 - self._presented(0.0, self.screens[0]) - np.r_[0.0, diagnosed[:-1]])

    def _presented(self, start: float, end: float) -> float:
        """Onset and symptoms both come between two ages."""
        cuts = together(end - age_landmarks(self.onset), landmarks(self.sojourn))
        return float(
            integrate(lambda u: self.onset.pdf(end - u) * self.sojourn.cdf(u), 0, end - start, cuts)
        )

    def _screened(self, k: int, end: float, found: bool) -> float:
        """Missed before screen k, found or missed at it, and due to present from then to `end`."""
        age = self.screens[k]

        def fate(ahead: Floats, back: Floats) -> Floats:
            sojourn = back + ahead
            generation = np.searchsorted(self.screens, age - back)
            chance = self.sojourn.pdf(sojourn)
            for j, at in enumerate(self.screens[: k + 1]):
                progress = np.maximum(back - (age - at), 0) / sojourn
                beta = np.where(
                    generation <= j, self.sensitivity.at(at, j, generation, progress), 0
                )
                chance = chance * (beta if found and j == k else 1 - beta)
            return chance

        marks = landmarks(self.sojourn)
        onsets = age - together(age_landmarks(self.onset), self.screens)
        back, weights = nodes(0, age, together(onsets, marks, marks - (end - age)))
        inner = integrate(fate, 0, end - age, marks - back[:, None], [back])
        return float(weights * self.onset.pdf(age - back) @ inner)


class Summary(NamedTuple):
    """`sd` is what the paper calls the standard error; `peak` is the density at the mode."""

    mean: float
    median: float
    mode: float
    sd: float
    peak: float


def summary(time: Distribution) -> Summary:
    """Of an onset age or a sojourn time, among those who have the event (Section 3.3).

    `peak` alone is not so conditioned. A moment that does not exist is infinite.
    """
    if not time.ever or time.atom is not None:
        raise InputError("a summary needs a time that has a density, and that can happen")
    points, weights = nodes(0, np.inf, landmarks(time))
    weights = weights * time.pdf(points) / time.ever
    mean = float(weights @ points) if has_moment(time.tail_index, 1) else math.inf
    sd = math.sqrt(weights @ (points - mean) ** 2) if has_moment(time.tail_index, 2) else math.inf
    mode, peak = _mode(time)
    return Summary(mean, float(time.ppf(time.ever / 2)), mode, sd, peak)


def _mode(time: Distribution) -> tuple[float, float]:
    """The highest point of the density, by ever finer grids about the best point so far."""
    grid = np.union1d(time.ppf(time.ever * np.linspace(0, 1, 400)[1:-1]), landmarks(time))
    for _ in range(8):
        best = int(np.argmax(time.pdf(grid)))
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 41)
    mode, peak = float(grid[20]), float(time.pdf(grid).max())
    for kink in time.kinks:
        if abs(mode - kink) < 1e-9:
            near, nearer = time.pdf(kink + np.array([1e-9, 1e-12]))
            return kink, math.inf if nearer > 1.001 * near > 0 else peak
    return mode, peak
