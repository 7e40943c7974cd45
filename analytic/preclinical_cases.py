"""The undiagnosed preclinical cases, carried from one screen to the next by quadrature.

A pool is an array [..., onset class, row, column] whose last row is the late stage. Here the
columns are the nodes still to come and then `never`: each case is filed under the age at which it
will leave its row. Screening only thins such a pool, whatever the distributions of the stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.waiting_times import Indices
from sojourn.scenarios.model.history import History
from sojourn.scenarios.parts import Floats


@dataclass
class Step:
    """A pool after some years, and the flows [plan, onset class, stage, node] that left it."""

    pool: Floats
    clinical: Floats
    incidental: Floats | None = None
    caught: Floats | None = None  # the incidental cases, as a pool from the start of the step


class Pools(Protocol):
    """One way of holding the preclinical cases. `shape` is a full pool's last three axes."""

    shape: tuple[int, int, int]

    def advance(self, pool: Floats, healthy: Floats, step: int) -> Step:
        """Move to the next stop. New cases join the attendance states as the `healthy` stand."""

    def ahead(self, pool: Floats, edges: Indices) -> Floats:
        """When pools [plan, i, row, column], taken at edges[i], would have presented.

        The result is [plan, i, path, node then never]. The paths are early in the pool and
        presenting early, early and presenting late, and late.
        """


class Convolution:
    """Rows: early and bound for late, early and bound for diagnosis, late."""

    def __init__(
        self,
        grid: Grid,
        history: History,
        onsets: Floats,
        stops: Sequence[int],
        incidental: Sequence[tuple[float, float]],
    ) -> None:
        self.mesh, self.history, self.onsets = grid.mesh, history, onsets
        self.stops, self.incidental = stops, incidental
        self.shape = (len(onsets), 3, grid.mesh.size + 1)
        to_late, to_clinical = history.early_to_late, history.early_to_clinical
        self.early = [
            (row, grid.transfer(event, rival, wins_ties=bool(row)))
            for row, (event, rival) in enumerate([(to_late, to_clinical), (to_clinical, to_late)])
            if event.ever
        ]
        self.late = grid.transfer(history.late_to_clinical) if to_late.ever else None
        stuck = (1 - to_late.ever) * (1 - to_clinical.ever)
        self.stays_early = history.indolent + (1 - history.indolent) * stuck

    def _after_onset(self, flow: Floats, first: int) -> Floats:
        rows = np.zeros((*flow.shape[:-1], 2, self.mesh.size + 1 - first * self.mesh.order))
        for row, transfer in self.early:
            rows[..., row, :-1] = transfer.carry((1 - self.history.indolent) * flow, first)
        rows[..., 1, -1] = self.stays_early * flow.sum(axis=-1)
        return rows

    def _after_progression(self, flow: Floats, first: int) -> Floats:
        row = np.zeros((*flow.shape[:-1], self.mesh.size + 1 - first * self.mesh.order))
        if self.late:
            row[..., :-1] = self.late.carry(flow, first)
            row[..., -1] = (1 - self.history.late_to_clinical.ever) * flow.sum(axis=-1)
        return row

    def advance(self, pool: Floats, healthy: Floats, step: int) -> Step:
        if any(self.incidental[step]):
            return self._advance_watched(pool, healthy, step)
        first = self.stops[step]
        onsets = self.onsets[:, self.mesh.nodes(first, self.stops[step + 1])]
        count = onsets.shape[1]
        pool[..., :2, :] += np.multiply.outer(healthy, self._after_onset(onsets, first))
        pool[..., 2, :] += self._after_progression(pool[..., 0, :count], first)
        return Step(pool[..., count:], pool[..., 1:, :count].sum(axis=1))

    def _advance_watched(self, pool: Floats, healthy: Floats, step: int) -> Step:
        """A step with incidental detection, short enough for its exponentials to be smooth.

        Escaping detection from u to s has the probability exp(-rate (s - start)) times
        exp(rate (u - start)), so arrivals are scaled up and departures down.
        """
        mesh, first, last = self.mesh, self.stops[step], self.stops[step + 1]
        nodes = mesh.nodes(first, last)
        elapsed = np.r_[mesh.ages[nodes], mesh.edges[last]] - mesh.edges[first]
        count = elapsed.size - 1
        arrivals = np.multiply.outer(healthy, self.onsets[:, nodes])
        caught, found = pool.copy(), []
        stages = [(slice(0, 2), self._after_onset), (slice(2, 3), self._after_progression)]
        for rate, (rows, onward) in zip(self.incidental[step], stages, strict=True):
            escaped, part = np.exp(-rate * elapsed), pool[..., rows, :]
            scaled = arrivals / escaped[:-1]
            present = part.sum(axis=(-2, -1))[..., None]
            caught[..., rows, :] += onward(arrivals, first).reshape(part.shape)
            part += onward(scaled, first).reshape(part.shape)
            present = present + mesh.to_nodes(scaled - part[..., :count].sum(axis=-2))
            found.append(rate * present.sum(axis=1) * escaped[:-1] * mesh.weights[nodes])
            part[..., :count] *= escaped[:-1]
            part[..., count:] *= escaped[-1]
            arrivals = part[..., 0, :count]
        clinical = pool[..., 1:, :count].sum(axis=1)
        return Step(pool[..., count:], clinical, np.stack(found, -2), (caught - pool).sum(axis=1))

    def ahead(self, pool: Floats, edges: Indices) -> Floats:
        ahead = pool[..., [1, 0, 2], :]
        some = ahead[..., 1, :].any(axis=-1)
        if some.any():
            ahead[some, 1] = self._after_progression(ahead[some, 1, :-1], 0)
        return ahead


class Routes(Convolution):
    """For a sensitivity that depends on the whole sojourn of a two-stage disease.

    Every column is then the age of clinical diagnosis. Cases bound for the late stage have a row
    for each step in which they may get there, before the two rows of a `Convolution`.
    """

    def __init__(self, grid: Grid, history: History, onsets: Floats, stops: Sequence[int]) -> None:
        super().__init__(grid, history, onsets, stops, ())
        self.shape = (len(onsets), len(stops) + 1, grid.mesh.size + 1)

    def advance(self, pool: Floats, healthy: Floats, step: int) -> Step:
        first, order = self.stops[step], self.mesh.order
        onsets = self.onsets[:, self.mesh.nodes(first, self.stops[step + 1])]
        if onsets.any():
            early = self._after_onset(onsets, first)
            pool[..., -2, :] += np.multiply.outer(healthy, early[:, 1])
            for row, (start, end) in enumerate(pairwise(self.stops[step:])):
                if end > start:
                    here = self.mesh.nodes(start - first, end - first)
                    late = self._after_progression(early[:, 0, here], start)
                    pool[..., -len(self.stops) - 1 + step + row, (start - first) * order :] += (
                        np.multiply.outer(healthy, late)
                    )
        pool[..., -1, :] += pool[..., step - len(self.stops) - 1, :]
        count = onsets.shape[1]
        kept = pool[..., step - len(self.stops) :, count:]
        return Step(kept, pool[..., -2:, :count].sum(axis=1))

    def ahead(self, pool: Floats, edges: Indices) -> Floats:
        return np.stack([pool[..., -2, :], pool[..., :-2, :].sum(axis=-2), pool[..., -1, :]], -2)
