"""Where to cut the age axis: at screens and kinks, and ever more finely beside them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sojourn.analytic.quadrature.mesh import Mesh
from sojourn.analytic.quadrature.waiting_times import FAR_FUTURE, TIE, ladder, reach
from sojourn.scenarios.distributions import Distribution
from sojourn.scenarios.model.history import History
from sojourn.scenarios.parts import Floats

_NARROWEST = 1e-7
_MOST_ECHOES = 400
_AWAY = np.r_[2.0 ** np.arange(8), 16.0 ** np.arange(2, 85)]


@dataclass(frozen=True)
class Level:
    """A resolution."""

    order: int  # nodes in each panel
    depth: int = 0  # ever smaller panels on each side of an anchor
    faintest: int = 1  # of the echoes that get an edge
    halvings: int = 0  # of every panel


@dataclass(frozen=True)
class Echo:
    """A bend in a delay's distribution sends each edge back in time, as a fainter bend."""

    faintness: int
    edges: Floats
    anchors: Floats


@dataclass(frozen=True)
class Outline:
    """The coarsest mesh of a problem, and the anchors at which flows may be singular."""

    edges: Floats
    anchors: Floats
    echoes: Sequence[Echo]
    smooth: bool  # whether onset and survival are close to polynomials on every panel

    def mesh(self, level: Level) -> Mesh:
        edges, anchors = self.edges, self.anchors
        for echo in self.echoes:
            if echo.faintness <= level.faintest and edges.size < self.edges.size + _MOST_ECHOES:
                edges = _with(edges, echo.edges, TIE)
                if echo.faintness <= max(level.faintest - 3, 1):
                    anchors = np.r_[anchors, echo.anchors[echo.anchors > 0]]
        for _ in range(level.halvings):
            edges = _with(edges, (edges[:-1] + edges[1:]) / 2)
        if level.depth:
            at = np.searchsorted(edges, anchors - TIE)
            beside = np.r_[np.maximum(at - 1, 0), np.minimum(at + 1, edges.size - 1)]
            origin = edges[np.r_[at, at]]
            shares = 0.5 * 0.2 ** np.arange(level.depth)
            edges = _with(edges, origin + np.outer(shares, edges[beside] - origin))
        return Mesh(edges, level.order)

    def no_wider(self, width: float, start: float, end: float) -> "Outline":
        """The same with every panel that lies between two ages cut to at most `width`."""
        low, high = np.maximum(self.edges[:-1], start), np.minimum(self.edges[1:], end)
        cuts = [
            np.linspace(a, b, math.ceil((b - a) / width - 1e-9) + 1)
            for a, b in zip(low, high, strict=True)
            if b > a
        ]
        return replace(self, edges=_with(self.edges, np.concatenate([[], *cuts])))


def outline(
    histories: Sequence[History],
    mortality: Distribution,
    entries: Sequence[float],
    screens: Iterable[float],
    readings: Sequence[float],
    last_onset: float,
) -> Outline:
    """A mesh with edges at the ages of entry, of screens, and at which results are read."""
    fixed = [age for history in histories for age in fixed_ages(history)]
    fixed += [] if mortality.atom is None else [mortality.atom]
    anchors = _distinct(np.array([*entries, *screens, *fixed]))
    required = _distinct(np.array([0.0, *anchors, *readings]))
    after = max(_longest_course(history) for history in histories)
    horizon = min(max(last_onset, required[-1]) + after + 1, 10 * FAR_FUTURE)
    start = -1.0 if any(h.onset.atom is not None and h.onset.atom <= TIE for h in histories) else 0

    edges = _distinct(np.r_[start, required, horizon])
    # With one disease, the time of death matters only where results are read.
    read = required if len(histories) > 1 else np.array(readings)
    echoes = [
        Echo(faintness, read - lag, anchors[:0])
        if fatal
        else Echo(faintness, required - lag, anchors - lag)
        for faintness, lag, fatal in sorted({lag for h in histories for lag in _lags(h)})
    ]
    kinks = [kink for history in histories for kink in history.onset.kinks if kink < last_onset]
    kinks += [kink for kink in mortality.kinks if kink > min(entries)]
    edges = _with(edges, np.array(kinks))
    edges = _with(edges, _doubling(edges))
    edges, smooth = _resolving(edges, histories, mortality, entries, last_onset)
    return Outline(edges, anchors, echoes, smooth and not fixed)


def fixed_ages(history: History) -> list[float]:
    """The ages at which a disease with a fixed onset can do something to everyone at once."""
    if history.onset.atom is None or not history.onset.ever:
        return []
    late = _later([history.onset.atom], history.early_to_late)
    clinical = _later([history.onset.atom], history.early_to_clinical)
    clinical += _later(late, history.late_to_clinical)
    deaths = [age for survival in history.survival for age in _later(clinical, survival)]
    return [history.onset.atom, *late, *clinical, *deaths]


def _later(ages: list[float], time: Distribution) -> list[float]:
    return [age + time.atom for age in ages] if time.atom is not None and time.ever else []


def _longest_course(history: History) -> float:
    stages = (history.early_to_late, history.early_to_clinical, history.late_to_clinical)
    return sum(map(reach, stages)) + max(map(reach, history.survival))


def bends(*times: Distribution) -> set[tuple[int, float]]:
    """Faintness and time of atoms, of kinks, and of peaks narrow enough to act as kinks."""
    found = {(0, 0.0)}
    for time in times:
        if time.ever and time.atom is not None:
            found.add((0, time.atom))
        elif time.ever:
            start, *others = time.kinks
            found |= {(1, start), *((2, kink) for kink in others)}
            rungs = ladder(time) - start
            if rungs.size > 20 and rungs[14] > 0.8 * rungs[18]:
                found |= {(3, start + rung) for rung in rungs[[11, 14, 16, 18, 20]]}
    return {(faintness, lag) for faintness, lag in found if lag or not faintness}


def _lags(history: History) -> list[tuple[int, float, bool]]:
    """Sums of bends along the course of a disease, and whether each runs on to death."""
    stages = [
        (bends(history.early_to_late, history.early_to_clinical), False),
        (bends(history.late_to_clinical), False),
        (bends(*history.survival), True),
    ]
    sums = [(0, 0.0, False)]
    for own, fatal in stages:
        sums = sorted((f + g, a + b, fatal and b > 0) for f, a, _ in sums for g, b in own)
        sums = sums[:_MOST_ECHOES]
    return [total for total in sums if total[1] > TIE]


def _distinct(ages: Floats, apart: float = TIE) -> Floats:
    ages = np.sort(ages)
    return ages[np.diff(ages, prepend=-np.inf) > apart]


def _with(edges: Floats, more: Floats, apart: float = _NARROWEST) -> Floats:
    """The edges and any of `more` that lie among them without crowding one."""
    more = _distinct(more[(more > edges[0]) & (more < edges[-1])], apart)
    at = np.searchsorted(edges, more)
    clear = np.minimum(edges[at] - more, more - edges[at - 1]) > apart + 1e-12 * more
    return np.sort(np.concatenate([edges, more[clear]]))


def _doubling(edges: Floats) -> Floats:
    """Cuts that widen from both ends of each long panel, and from the start of the last."""
    low, high = edges[:-1, None], edges[1:, None]
    room = (high - low) * 0.4
    forward = np.vstack([room[:-1], 2 * room[-1:]]) > _AWAY
    return np.concatenate([(low + _AWAY)[forward], (high - _AWAY)[:-1][room[:-1] > _AWAY]])


_LOBATTO = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_TAIL = np.linalg.inv(chebvander(2 * _LOBATTO - 1, 8))[-2:].T


def _resolving(
    edges: Floats,
    histories: Sequence[History],
    mortality: Distribution,
    entries: Sequence[float],
    last_onset: float,
) -> tuple[Floats, bool]:
    """Halve panels until survival and onset are close to polynomials wherever they matter."""
    onsets = list({h.onset for h in histories if h.onset.atom is None})
    floors = [1e-7 * min(onset.cdf(last_onset), onset.sf(max(entries))) for onset in onsets]
    alive = float(mortality.sf(max(entries)))
    cuts, smooth = [edges], True
    low, high = edges[:-1], edges[1:]
    while low.size and sum(map(len, cuts)) < edges.size + 600:
        ages = low[:, None] + np.outer(high - low, _LOBATTO)
        rough = np.zeros(low.size, dtype=bool)
        if mortality.ever and mortality.atom is None:
            left = mortality.sf(ages)
            scale = np.maximum(left[:, 0], 1e-6 * alive / (1 + (high - low) / 100))
            rough |= (np.abs(left @ _TAIL).sum(axis=1) > 3e-6 * scale) & (high > min(entries))
        for onset, floor in zip(onsets, floors, strict=True):
            left = onset.sf(ages)
            scale = np.maximum(left[:, 0] - left[:, -1], floor)
            wiggle = np.abs(left @ _TAIL).sum(axis=1)
            rough |= (wiggle > 1e-5 * scale + 1e-14 * left[:, 0]) & (low < last_onset)
        wide = high - low > 100 * _NARROWEST
        smooth &= not (rough & ~wide).any()
        low, high = low[rough & wide], high[rough & wide]
        middle = (low + high) / 2
        cuts.append(middle)
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    return np.sort(np.concatenate(cuts)), smooth and not low.size
