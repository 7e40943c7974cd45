"""Oancea (2011), University of Minnesota thesis. Recurrence and lead times by generation.

Screens and generations count from 0, and generation i has its onset between screens i - 1 and i.
`Exact` follows the thesis's model and `AsPrinted` its formulas, which approximate that model. Both
leave out death, and neither is conditioned on being undiagnosed at entry.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from sojourn.analytic.papers._quadrature import (
    age_landmarks,
    has_moment,
    integrate,
    landmarks,
    together,
)
from sojourn.analytic.papers._setting import Continuous, PaperModel, Sensitivity, Setting, ratio
from sojourn.analytic.papers._setting import years as _years
from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.parts import Floats, Years, increasing, sized

__all__ = ["AsPrinted", "Exact", "LeadTimes"]


class LeadTimes(NamedTuple):
    """Mean lead times of those `detected` (L_D), and of all who could have been (L_C)."""

    detected: float
    susceptible: float


class _Model(PaperModel):
    """`onset` has the density w, `sojourn` has q, `screens` are ages, `sensitivity` gives beta."""

    onset: Continuous
    sojourn: Continuous
    screens: Annotated[tuple[Years, ...], sized(1, limits.SCREENS), increasing]
    sensitivity: Sensitivity

    @model_validator(mode="after")
    def _within_the_thesis(self) -> Self:
        if self.sojourn.ever < 1:
            raise ValueError("the thesis's formulas need a sojourn that always ends")
        if self.sensitivity.by_progress:
            raise ValueError("the thesis has no sensitivity that varies along the sojourn")
        return self

    @classmethod
    def _from_setting(cls, setting: Setting) -> Self:
        return cls(
            onset=setting.history.onset,
            sojourn=setting.single_stage(),
            screens=setting.screens,
            sensitivity=setting.sensitivity[0],
        )

    @abstractmethod
    def _density(self, i: int, j: int, lead: Floats) -> Floats:
        """The lead-time density times `_waiting`."""

    @abstractmethod
    def _beyond(self, i: int, j: int, lead: Floats) -> Floats:
        """The probability of a longer lead time, times `_waiting`."""

    @abstractmethod
    def _total_lead(self, i: int, j: int) -> Floats:
        """The mean lead time times `_waiting`."""

    @abstractmethod
    def _fates(self, i: int) -> tuple[float, Floats]:
        """Unscreened, generation i has presented by screen i; or is preclinical at i, ..., k."""

    @abstractmethod
    def _susceptible(self) -> float:
        """The denominator of 25."""

    def _window(self, i: int, j: int) -> tuple[float, float]:
        """The ages between which generation i has its onset."""
        last = len(self.screens) - 1
        if not all(isinstance(n, int | np.integer) for n in (i, j)) or not 0 <= i <= j <= last:
            raise InputError(
                f"generation {i}, screen {j}: count screens from 0 to {last}, and generations "
                "from 0 to the screen"
            )
        return self.screens[i - 1] if i else 0.0, self.screens[i]

    def _over_onset(self, i: int, j: int, lead: Floats, density: bool) -> Floats:
        """The integral over generation i of w(x) times q or Q at `screens[j] + lead - x`."""
        first, last = self._window(i, j)
        kernel = self.sojourn.pdf if density else self.sojourn.sf
        least = self.screens[j] - last + lead
        return integrate(
            lambda back, least: self.onset.pdf(last - back) * kernel(least + back),
            0,
            last - first,
            together(last - age_landmarks(self.onset), landmarks(self.sojourn) - least[..., None]),
            [least],
        )

    def _waiting(self, i: int, j: int) -> Floats:
        """1 / K_i (3, 5): of generation i, and still preclinical at screen j if unscreened."""
        return self._over_onset(i, j, np.zeros(()), density=False)

    def _per_case(self, value: Floats, i: int, j: int) -> Floats:
        return ratio(value, self._waiting(i, j), f"generation {i} has nobody left at screen {j}")

    def lead_time_density(self, years: ArrayLike, generation: int, screen: int) -> Floats:
        """h_ij (7, 8), for the cases of one generation that one screen finds."""
        density = self._density(generation, screen, _years(years, "years"))
        return self._per_case(density, generation, screen)

    def lead_time_cdf(self, years: ArrayLike, generation: int, screen: int) -> Floats:
        """The integral of h_ij; at a generation's own first screen it is 1 - Q_V (13, 15)."""
        beyond = self._beyond(generation, screen, _years(years, "years"))
        return 1 - self._per_case(beyond, generation, screen)

    def forward_density(self, years: ArrayLike, generation: int, screen: int) -> Floats:
        """f_ij (4, 6): time to symptoms from the generation's first screen, if past `screen`."""
        first_screen = self._window(generation, screen)[1]
        lead = _years(years, "years") - (self.screens[screen] - first_screen)
        return np.where(lead >= 0, self.lead_time_density(np.abs(lead), generation, screen), 0.0)

    def mean_lead_time(self, generation: int, screen: int) -> float:
        """L_ij (20, 21, with the factor l that 21 drops); infinite if the mean sojourn is."""
        if not has_moment(self.sojourn.tail_index, 1):
            self._window(generation, screen)
            return math.inf
        return float(self._per_case(self._total_lead(generation, screen), generation, screen))

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        count = len(self.screens)
        detected, missed = np.zeros((count, count)), np.zeros((count, count + 1))
        for i in range(count):
            beta = np.array(
                [self.sensitivity.at(self.screens[j], j, i, 0) for j in range(i, count)]
            )
            escaped = np.cumprod(1 - beta)
            missed[i, i], waiting = self._fates(i)
            detected[i, i:] = waiting * beta * np.r_[1, escaped[:-1]]
            missed[i, i + 1 :] = -np.diff(waiting, append=0) * escaped
        return detected, missed

    def detected(self) -> Floats:
        """D (11, 18) at `[generation, screen]`, with the case i = j = 0 that 18 leaves out."""
        return self._weights[0].copy()

    def undetected(self) -> Floats:
        """C (19) at `[generation, j]`: symptoms between screens j - 1 and j, or after the last."""
        return self._weights[1].copy()

    @cached_property
    def _lead_by_screen(self) -> Floats:
        total = np.zeros(len(self.screens))
        for (i, j), weight in np.ndenumerate(self._weights[0]):
            if weight > 0:
                total[j] += weight * self.mean_lead_time(i, j)
        return total

    def local_lead_times(self, screen: int) -> LeadTimes:
        """L_D and L_C at one screen (22, 23)."""
        self._window(0, screen)
        detected, missed = self._weights
        found, lead = detected[:, screen].sum(), self._lead_by_screen[screen]
        mean = float(ratio(lead, found, f"screen {screen} finds nobody"))
        return LeadTimes(mean, float(lead / (found + missed[: screen + 1, screen:][:, :2].sum())))

    def global_lead_times(self) -> LeadTimes:
        """L_D and L_C over the whole programme (24, 25)."""
        lead = self._lead_by_screen.sum()
        mean = float(ratio(lead, self._weights[0].sum(), "the screens find nobody"))
        return LeadTimes(mean, float(lead / self._susceptible()))

    def cases(self) -> Floats:
        """The cells of the likelihood (26, 30): screen 0, the interval after it, screen 1, ..."""
        detected, missed = self._weights
        return np.column_stack([detected.sum(axis=0), missed.sum(axis=0)[1:]]).ravel()[:-1]


class Exact(_Model):
    """The thesis's quantities, computed from its model with no approximation."""

    def _density(self, i: int, j: int, lead: Floats) -> Floats:
        return self._over_onset(i, j, lead, density=True)

    def _beyond(self, i: int, j: int, lead: Floats) -> Floats:
        return self._over_onset(i, j, lead, density=False)

    def _total_lead(self, i: int, j: int) -> Floats:
        first, last = self._window(i, j)
        kinks = self.screens[j] - np.clip(self.onset.kinks, first, last)
        cuts = together(
            landmarks(self.sojourn) - (self.screens[j] - last),
            np.subtract.outer(self.sojourn.kinks, np.r_[kinks, self.screens[j] - first]).ravel(),
        )
        return integrate(lambda lead: self._beyond(i, j, lead), 0, np.inf, cuts)

    def _fates(self, i: int) -> tuple[float, Floats]:
        waiting = np.array([self._waiting(i, j) for j in range(i, len(self.screens))])
        began = np.diff(self.onset.cdf(self._window(i, i)))[0]
        return float(began - waiting[0]) if i else 0.0, waiting

    def _susceptible(self) -> float:
        return float(sum(weights.sum() for weights in self._weights))


class AsPrinted(_Model):
    """The thesis's formulas, which give its tables. They depart from its model in three ways.

    The forward time is taken as uniform given the sojourn, which needs a constant incidence. The
    joint probability 16 is used as a conditional one, so later generations get almost no weight.
    Equation 25 counts an interval case once for each of the two screens beside it.
    """

    def _sampled(self, i: int, j: int, past: Floats) -> tuple[Floats, Floats]:
        """For a sojourn of B_V + `past`: g / K, and the width of the uniform forward time."""
        first, last = self._window(i, j)
        width = np.minimum(past, last - first)
        began = self.onset.cdf(last) - self.onset.cdf(last - width)
        # That difference has no digits left over a very short time.
        began = np.where(width < 1e-5, width * self.onset.pdf(last - width / 2), began)
        # Generation 0 has no bound on its backward time.
        return began * self.sojourn.pdf(self.screens[j] - last + past), width if i else past

    def _cuts(self, i: int, j: int) -> Floats:
        first, last = self._window(i, j)
        sojourn = landmarks(self.sojourn) - (self.screens[j] - last)
        return together(sojourn, last - age_landmarks(self.onset), last - first)

    def _reach(self, i: int, j: int) -> float:
        """B_U."""
        first, last = self._window(i, j)
        return last - first if i else math.inf

    def _density(self, i: int, j: int, lead: Floats) -> Floats:
        def spread(past: Floats) -> Floats:
            return np.asarray(np.divide(*self._sampled(i, j, past)))

        return integrate(spread, lead, lead + self._reach(i, j), self._cuts(i, j))

    def _beyond(self, i: int, j: int, lead: Floats) -> Floats:
        def longer(past: Floats, lead: Floats) -> Floats:
            weight, width = self._sampled(i, j, past)
            return weight * np.minimum((past - lead) / width, 1)

        cuts = together(self._cuts(i, j), lead[..., None] + self._reach(i, j))
        return integrate(longer, lead, np.inf, cuts, [lead])

    def _total_lead(self, i: int, j: int) -> Floats:
        def weighted(past: Floats) -> Floats:
            weight, width = self._sampled(i, j, past)
            return weight * (past - width / 2)

        return integrate(weighted, 0, np.inf, self._cuts(i, j))

    def _fates(self, i: int) -> tuple[float, Floats]:
        # This is P(age + i Delta) (16) times Q_V (13, 15), or for generation 0 P_0 (9) times Q_V.
        waiting = self._beyond(i, i, np.array(self.screens[i:]) - self.screens[i])
        if not i:
            return 0.0, waiting
        member = float(np.diff(self.onset.cdf(self._window(i, i)))[0])  # P(E_i) (10)
        return member * (1 - float(waiting[0])), member * waiting

    def _susceptible(self) -> float:
        detected, missed = self._weights
        return float(detected.sum() + np.triu(missed[:, :-1] + missed[:, 1:]).sum())
