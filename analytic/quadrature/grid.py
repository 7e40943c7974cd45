"""A mesh with the work done on it that every cohort and arm can share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from sojourn.analytic.quadrature.convolution import Transfer
from sojourn.analytic.quadrature.mesh import Mesh
from sojourn.analytic.quadrature.waiting_times import delay
from sojourn.analytic.quadrature.ways_out import WaysOut, by_hazard, ways_out
from sojourn.scenarios.distributions import Distribution
from sojourn.scenarios.model.history import Edge
from sojourn.scenarios.parts import Floats

T = TypeVar("T")


class Grid:
    """`markov` is whether exponential stages may take the short way, by matrix exponentials."""

    def __init__(self, mesh: Mesh, markov: bool = True) -> None:
        self.mesh, self.markov = mesh, markov
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = make()
        kept: T = self._kept[key]
        return kept

    def flow(self, time: Distribution) -> Floats:
        return self.once(("flow", time), lambda: self.mesh.flow(time))

    def survival(self, time: Distribution) -> Floats:
        return self.once(("survival", time), lambda: time.sf(self.mesh.ages))

    def transfer(self, time: Distribution) -> Transfer:
        return self.once(("transfer", time), lambda: Transfer(self.mesh, delay(time)))

    def next_event(self, time: Distribution) -> Transfer:
        """From the age at which a hazard on age begins to act, to the age of its event."""
        return self.once(("next event", time), lambda: by_hazard(self.mesh, time).transfers[0])

    def ways_out(self, exits: tuple[Edge, ...]) -> WaysOut:
        return self.once(("ways out", exits), lambda: ways_out(self.mesh, exits))
