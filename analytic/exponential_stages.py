"""Exponential stages: the preclinical cases move by the matrix exponential of their generator."""

import math
from collections.abc import Sequence

import numpy as np

from sojourn.analytic.preclinical_cases import Step
from sojourn.analytic.quadrature.basis import gauss, legendre
from sojourn.analytic.quadrature.mesh import Mesh
from sojourn.analytic.quadrature.waiting_times import Indices
from sojourn.scenarios.distributions import Exponential
from sojourn.scenarios.model.history import History
from sojourn.scenarios.parts import Floats


def stage_rates(history: History) -> tuple[float, ...] | None:
    """The rates to late, to early clinical and to late clinical; None unless all are constant."""
    stages = (history.early_to_late, history.early_to_clinical, history.late_to_clinical)
    rates = tuple(
        stage.hazard_rate
        for stage in stages
        if isinstance(stage, Exponential) and stage.fraction == 1 and not stage.shift
    )
    return rates if len(rates) == 3 else None


class Chain:
    """The states indolent, early and late, and what happens to them over each panel of a mesh."""

    def __init__(self, mesh: Mesh, rates: tuple[float, ...], indolent: float) -> None:
        self.mesh, self.rates = mesh, rates
        to_late, to_clinical, from_late = rates
        basis, order = mesh.basis, mesh.order
        widths, kind = np.unique(mesh.widths, return_inverse=True)
        moments = self._moments(widths, 2 * order)
        start = np.array([indolent, 1 - indolent, 0])
        presenting = np.array([[0, 0], [to_clinical, 0], [0, from_late]])
        spent = moments[..., :order] @ basis.from_moments  # years in a state, by node

        # [panel, state, node and stage]: diagnoses among those in a state at the panel's start.
        self.exits = (spent.swapaxes(2, 3) @ presenting).reshape(-1, 3, 2 * order)[kind]
        # [panel, node, state]: where onsets at a node stand at the panel's end.
        arrived = np.einsum("i,wijn->wnj", start, spent[..., ::-1] / basis.weights)
        self.arrived = (arrived / widths[:, None, None])[kind]
        # [panel, node, node and stage]: their diagnoses within the panel.
        soon = np.einsum("i,wijl,js->wsl", start, moments, presenting)
        soon = np.tensordot(soon, basis.overlap / basis.weights[:, None], 1)
        self.soon = soon.transpose(0, 2, 3, 1).reshape(-1, order, 2 * order)[kind]
        self.across = self.exponential(mesh.widths)

        stays_late = float(not from_late)
        leaving = to_late + to_clinical
        early = (to_late / leaving * stays_late, 0.0) if leaving else (0.0, 1.0)
        self.never = np.array([[1, 0, 0], [early[1], early[0], 0], [0, 0, stays_late]])

    def exponential(self, t: Floats) -> Floats:
        """[..., from, to]: expm(generator * t) in closed form, also for equal or stiff rates."""
        to_late, to_clinical, from_late = self.rates
        leaving = to_late + to_clinical
        apart = abs(leaving - from_late)
        matrix = np.zeros((*t.shape, 3, 3))
        matrix[..., 0, 0] = 1
        matrix[..., 1, 1] = np.exp(-leaving * t)
        matrix[..., 2, 2] = np.exp(-from_late * t)
        slower = matrix[..., 1, 1] if leaving < from_late else matrix[..., 2, 2]
        matrix[..., 1, 2] = to_late * slower * (-np.expm1(-apart * t) / apart if apart else t)
        return matrix

    def _moments(self, widths: Floats, count: int) -> Floats:
        """[width, from, to, l]: Legendre moments of the exponential over a panel."""
        fastest = max(self.rates[0] + self.rates[1], self.rates[2]) * widths[-1]
        ends = np.r_[0, 3.0 ** np.arange(-math.ceil(math.log(max(fastest / 4, 1), 3)), 1)]
        nodes, weights = gauss(count // 2 + 7)
        y = (ends[:-1, None] + np.outer(np.diff(ends), nodes)).ravel()
        rule = legendre(y, count) * np.outer(np.diff(ends), weights).ravel()
        values = self.exponential(np.outer(widths, y)).reshape(widths.size, -1, 9)
        moments = (rule @ values * widths[:, None, None]).transpose(0, 2, 1)
        return np.asarray(moments.reshape(-1, 3, 3, count))


class Markov:
    """A pool with one column, and the states of a `Chain` as its rows."""

    def __init__(self, chain: Chain, onsets: Floats, stops: Sequence[int]) -> None:
        mesh = chain.mesh
        self.chain, self.mesh, self.stops = chain, mesh, stops
        self.shape = (len(onsets), 3, 1)
        edges = np.array(stops)
        self.over_step = chain.exponential(np.diff(mesh.edges[edges]))
        began = np.repeat(edges[:-1], np.diff(edges))
        so_far = chain.exponential(mesh.low - mesh.edges[began])
        self.exits = (so_far @ chain.exits).transpose(1, 0, 2).reshape(3, -1)

        # New cases, followed panel by panel from the start of their own step.
        onsets = mesh.by_panel(onsets).transpose(1, 0, 2)
        self.new = onsets @ chain.arrived
        before = np.zeros_like(self.new)
        for panel in np.flatnonzero(began != np.arange(mesh.panels)):
            before[panel] = self.new[panel - 1]
            self.new[panel] += before[panel] @ chain.across[panel]
        flow = onsets @ chain.soon + before @ chain.exits
        self.new_exits = flow.transpose(1, 0, 2).reshape(-1, 2 * mesh.size)

    def advance(self, pool: Floats, healthy: Floats, step: int) -> Step:
        last = self.stops[step + 1]
        nodes = self.mesh.nodes(self.stops[step], last)
        states = pool[..., 0]
        flow = states.sum(axis=1) @ self.exits[:, 2 * nodes.start : 2 * nodes.stop]
        flow += self.new_exits[:, 2 * nodes.start : 2 * nodes.stop]
        states = states @ self.over_step[step] + healthy[..., None, None] * self.new[last - 1]
        return Step(states[..., None], flow.reshape(*flow.shape[:2], -1, 2).swapaxes(2, 3))

    def ahead(self, pool: Floats, edges: Indices) -> Floats:
        mesh, states = self.mesh, pool[..., 0]
        lags = mesh.low - mesh.edges[edges, None]
        so_far = self.chain.exponential(np.maximum(lags, 0)) * (lags >= 0)[..., None, None]
        exits = (
            so_far[..., 1:, :].swapaxes(0, 1).reshape(mesh.panels, 2 * len(edges), 3)
        ) @ self.chain.exits
        exits = exits.reshape(mesh.panels, len(edges), 2, mesh.order, 2).transpose(2, 4, 1, 0, 3)
        ahead = np.empty((*states.shape, mesh.size + 1))
        for path, (now, then) in enumerate([(0, 0), (0, 1), (1, 1)]):
            flow = exits[now, then].reshape(len(edges), mesh.size)
            np.multiply(states[..., 1 + now, None], flow, out=ahead[:, :, path, :-1])
        ahead[..., -1] = states @ self.chain.never
        return ahead
