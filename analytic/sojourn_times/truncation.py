"""The cases whose sojourn is at most some duration, as a disease of their own.

Polynomials cannot follow a step in sojourn time that lies near an atom, a jump or a narrow peak of
its distribution. Cutting a stage short at the step leaves those cases exactly.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn.analytic.quadrature.breakpoints import bends
from sojourn.analytic.quadrature.waiting_times import TIE
from sojourn.scenarios.distributions import Distribution
from sojourn.scenarios.model.history import NEVER, History
from sojourn.scenarios.parts import Floats, Positive


class _Cut(Distribution):
    """An event that happens only if it would have by `end`."""

    base: Distribution
    end: Positive

    def _cumulative(self, t: Floats) -> Floats:
        return self.base.cumulative_hazard(np.minimum(t, self.end))

    def _density(self, t: Floats) -> Floats:
        return np.where(t <= self.end, self.base.pdf(t), 0.0)

    def _total(self) -> float:
        return float(self.base.cumulative_hazard(self.end))

    def _inverse(self, hazard: Floats) -> Floats:
        return np.minimum(self.base.time_at(hazard), self.end)

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        return (*(kink for kink in self.base.kinks if kink < self.end), self.end)


def _cut(time: Distribution, end: float) -> Distribution:
    if time.atom is not None:
        return time if time.atom <= end + TIE else NEVER
    if end <= time.kinks[0] + TIE or time.cdf(end) < 1e-14:
        return NEVER
    return time if time.cdf(end) > time.ever - 1e-14 else _Cut(base=time, end=end)


def within(history: History, duration: float) -> Iterator[tuple[int, History]]:
    """Stages at presentation, each with a history in which only the short enough present in it.

    A stage is left out if its sojourns are smooth, or are sums of two times that both vary.
    """
    to_late, late = history.early_to_late, history.late_to_clinical
    if history.early_to_clinical.ever and len(bends(history.early_to_clinical, to_late)) > 1:
        yield (
            0,
            replace(
                history.two_stages, early_to_clinical=_cut(history.early_to_clinical, duration)
            ).graph(),
        )
    if not (to_late.ever and late.ever):
        return
    if to_late.atom is not None:
        yield (
            1,
            replace(
                history.two_stages, late_to_clinical=_cut(late, duration - to_late.atom)
            ).graph(),
        )
    elif late.atom is not None:
        yield (
            1,
            replace(history.two_stages, early_to_late=_cut(to_late, duration - late.atom)).graph(),
        )
    elif duration <= to_late.kinks[0] + late.kinks[0] + TIE:
        yield 1, replace(history.two_stages, late_to_clinical=NEVER).graph()
