"""The cases whose sojourn is at most some duration, as a disease of their own.

Polynomials cannot follow a step in sojourn time that lies near an atom, a jump or a narrow peak of
its distribution. If a sojourn is T + a, where only T varies, it is at most x when T <= x - a. So
giving T the cumulative hazard H(min(t, x - a)) in place of H(t) leaves those cases exactly.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn.analytic.preclinical.graph import StageGraph
from sojourn.analytic.quadrature.breakpoints import bends
from sojourn.analytic.quadrature.waiting_times import TIE
from sojourn.analytic.quadrature.ways_out import runs_on_age
from sojourn.scenarios.distributions import Distribution
from sojourn.scenarios.model.history import CLINICAL, NEVER, Edge, History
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


def within(graph: StageGraph, duration: float) -> Iterator[tuple[int, History]]:
    """States of presentation, each with a history in which only the short enough present in it.

    A state is left out if its sojourns are smooth, if they are sums of several times that vary, or
    if more than one route leads to it.
    """
    for state in graph.presenting:
        route = _only_route(graph, state)
        if not route or any(runs_on_age(edge.time) for _, edge in route):
            continue
        times = [edge.time for _, edge in route]
        varying = [k for k, time in enumerate(times) if time.atom is None] or [0]
        if len(route) == 1 and len(bends(*(edge.time for edge in graph.exits[state]))) == 1:
            continue
        if len(varying) == 1:
            fixed = sum(time.atom or 0 for k, time in enumerate(times) if k != varying[0])
            short = _cut(times[varying[0]], duration - fixed)
            yield state, _with_time(graph.history, *route[varying[0]], short)
        elif duration <= sum(time.atom or time.kinks[0] for time in times) + TIE:
            yield state, _with_time(graph.history, *route[0], NEVER)


def _only_route(graph: StageGraph, state: int) -> list[tuple[int, Edge]]:
    """The states and ways out from a clinical diagnosis back to onset, if there is no other way."""
    route = [(state, next(edge for edge in graph.exits[state] if edge.target == CLINICAL))]
    while True:
        into = [(s, edge) for s in graph.used for edge in graph.exits[s] if edge.target == state]
        if len(into) + (graph.start[state] > 0) != 1:
            return []
        if not into:
            return route
        route += into
        state = into[0][0]


def _with_time(history: History, state: int, edge: Edge, time: Distribution) -> History:
    states = list(history.states)
    exits = tuple(replace(e, time=time) if e == edge else e for e in states[state].exits)
    states[state] = replace(states[state], exits=exits)
    return replace(history, states=tuple(states))
