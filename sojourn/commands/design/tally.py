"""Reading the solver's flows at any time, and averaging them over the times of entry."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sojourn.analytic.cohort_arm import Study
from sojourn.analytic.quadrature.basis import basis, legendre
from sojourn.analytic.quadrature.mesh import Mesh
from sojourn.analytic.quadrature.waiting_times import TIE
from sojourn.scenarios.parts import Floats

_SHORTEST_ACCRUAL = 1e-5


@dataclass(frozen=True)
class Tally:
    """Events that come as a flow over age, and in a lump at each screen."""

    mesh: Mesh
    study: Study
    flow: Floats
    lumps: Floats

    def by(self, years: Floats) -> Floats:
        """The events up to some years since entry."""
        ages = self.study.entry + years
        return self._before(self.flow, ages) + self.lumps @ (self.study.ages[:, None] <= ages + TIE)

    def averaged(self, follow_ups: Floats, accrual: float) -> Floats:
        """The mean of `by`, from each follow-up to `accrual` years longer."""
        if accrual < _SHORTEST_ACCRUAL:
            return self.by(follow_ups)
        return (self._area(follow_ups + accrual) - self._area(follow_ups)) / accrual

    def seen(self, years: Floats, follow_up: float, accrual: float) -> Floats:
        """The events up to some years since entry that come before the trial ends."""
        if accrual < _SHORTEST_ACCRUAL:
            return self.by(years)
        followed = np.minimum((follow_up + accrual - years) / accrual, 1)
        ended = self._area(years) - self._area(np.minimum(years, follow_up))
        return np.asarray(followed * self.by(years) + ended / accrual)

    def _area(self, years: Floats) -> Floats:
        """The integral of `by`."""
        ages = self.study.entry + years
        lumps = self.lumps @ np.maximum(ages - self.study.ages[:, None], 0)
        return self._before(self.mesh.to_nodes(self.flow) * self.mesh.weights, ages) + lumps

    def _before(self, flow: Floats, ages: Floats) -> Floats:
        """The mass before any ages, from the polynomial through the nodes of each panel."""
        mesh = self.mesh
        if not flow.any():
            return np.zeros(len(ages))
        panel = np.maximum(mesh.edge(ages) - 1, 0)
        into = np.clip((ages - mesh.low[panel]) / mesh.widths[panel], 0, 1)
        shares = legendre(into, mesh.order + 1).T @ _running(mesh.order)
        return np.asarray(mesh.to_edges(flow)[panel] + (shares * mesh.by_panel(flow)[panel]).sum(1))


@cache
def _running(order: int) -> Floats:
    """[degree, node]: Legendre coefficients of the share of a node's mass before a point."""
    own = basis(order)
    densities = own.from_moments / own.weights
    return np.asarray(np.polynomial.legendre.legint(densities, lbnd=-1, scl=0.5), dtype=float)
