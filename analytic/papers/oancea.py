"""Oancea (2011), University of Minnesota thesis. Recurrence and lead times by generation.

Screens and generations count from 0, and generation i has its onset between screens i - 1 and i.
`Exact` follows the thesis's model and `AsPrinted` its formulas, which approximate that model. Both
leave out death, and neither is conditioned on being undiagnosed at entry.
"""

import math

import numpy as np

from sojourn.analytic.papers._generations import Generations, LeadTimes
from sojourn.analytic.papers._quadrature import (
    age_landmarks,
    integrate,
    landmarks,
    together,
)
from sojourn.scenarios.parts import Floats

__all__ = ["AsPrinted", "Exact", "LeadTimes"]


class Exact(Generations):
    """The thesis's quantities, computed from its model with no approximation.

    Parameters
    ----------
    onset : Distribution
        The age at onset, with the density w.
    sojourn : Distribution
        Years from onset to symptoms, with the density q.
    screens : sequence of float
        The ages of the screens, which are numbered from 0.
    sensitivity : float or dict
        The sensitivity beta, or a model of it by age or round.

    Raises
    ------
    InputError
        If a value is out of range, or is one that the paper's formulas cannot take.

    Examples
    --------
    >>> model = sojourn.papers.oancea.Exact.from_scenario("oancea", entry_age=60)
    >>> round(model.mean_lead_time(generation=0, screen=0), 3)
    3.264
    """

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


class AsPrinted(Generations):
    """The thesis's formulas, which give its tables. They depart from its model in three ways.

    The forward time is taken as uniform given the sojourn, which needs a constant incidence. The
    joint probability 16 is used as a conditional one, so later generations get almost no weight.
    Equation 25 counts an interval case once for each of the two screens beside it.

    Parameters
    ----------
    onset : Distribution
        The age at onset, with the density w.
    sojourn : Distribution
        Years from onset to symptoms, with the density q.
    screens : sequence of float
        The ages of the screens, which are numbered from 0.
    sensitivity : float or dict
        The sensitivity beta, or a model of it by age or round.

    Raises
    ------
    InputError
        If a value is out of range, or is one that the paper's formulas cannot take.

    Examples
    --------
    >>> model = sojourn.papers.oancea.AsPrinted.from_scenario("oancea", entry_age=60)
    >>> round(model.mean_lead_time(generation=0, screen=0), 3)
    2.869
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
