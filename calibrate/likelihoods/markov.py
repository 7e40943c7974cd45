"""Closed forms for exponential stages, for data with too many ages to solve one by one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn.calibrate.quadrature import gauss
from sojourn.scenarios.distributions import Distribution, Exponential, Hypoexponential
from sojourn.scenarios.model.history import History
from sojourn.scenarios.parts import Floats


def plain_rate(time: Distribution) -> float | None:
    """The rate of an exponential time with no shift and no fraction."""
    plain = isinstance(time, Exponential) and not time.shift and time.fraction == 1
    return time.hazard_rate if plain and isinstance(time, Exponential) else None


def onset_rates(history: History) -> tuple[float, ...] | None:
    """The rates of an onset that is a chain of exponential phases from birth."""
    onset = history.onset
    return onset.rates if isinstance(onset, Hypoexponential) and not onset.shift else None


@dataclass(frozen=True)
class Stages:
    """Constant rates. States are (early, late, indolent), along the first axis of an array."""

    to_late: float
    early_clinical: float
    late_clinical: float
    incidental: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, history: History, incidental: tuple[float, float] = (0.0, 0.0)) -> Self | None:
        times = (history.early_to_late, history.early_to_clinical, history.late_to_clinical)
        rates = [rate for time in times if (rate := plain_rate(time)) is not None]
        return cls(rates[0], rates[1], rates[2], incidental) if len(rates) == 3 else None

    def moved(self, state: Sequence[Floats | float] | Floats, years: Floats) -> Floats:
        """Where the preclinical cancers in `state` are after some years, if still undiagnosed."""
        early = self.to_late + self.early_clinical + self.incidental[0]
        late = self.late_clinical + self.incidental[1]
        gap = np.maximum(abs(early - late) * years, 1e-300)
        crossed = self.to_late * years * np.exp(-min(early, late) * years) * -np.expm1(-gap) / gap
        return np.array(
            [
                state[0] * np.exp(-early * years),
                state[0] * crossed + state[1] * np.exp(-late * years),
                state[2] * np.exp(-self.incidental[0] * years),
            ]
        )

    def unscreened(self, history: History, ages: Floats, cell: float) -> Floats:
        """The share of a birth cohort in each state at some ages, by cells of `cell` years."""
        kinks = [age for age in history.onset.kinks if age < ages.max()]
        edges = np.union1d(np.arange(0, ages.max() + cell, cell), kinks)

        # Where a stage is brief, only the onsets near the end of a cell are still in it.
        fastest = max(self.to_late + self.early_clinical, self.late_clinical) + max(self.incidental)
        cuts = min(math.ceil(math.log(max(fastest * cell, 1), 2.5)), 20)
        before_end, weights = gauss(np.r_[0, 2.5 ** np.arange(-cuts, 1)])

        def arrived(starts: Floats, widths: Floats) -> Floats:
            onsets = weights * history.onset.pdf((starts + np.outer(1 - before_end, widths)).T)
            mass = history.onset.cdf(starts + widths) - history.onset.cdf(starts)
            onsets *= (mass / np.maximum(onsets.sum(axis=1), 1e-300))[:, None]
            fresh = (onsets * (1 - history.indolent), 0.0, onsets * history.indolent)
            return np.asarray(self.moved(fresh, np.outer(widths, before_end)).sum(axis=2))

        at_edges = np.hstack([np.zeros((3, 1)), arrived(edges[:-1], np.diff(edges))])
        for power in range(math.ceil(math.log2(edges.size))):
            lag = 2**power
            at_edges[:, lag:] += self.moved(at_edges[:, :-lag], edges[lag:] - edges[:-lag])
        before = np.searchsorted(edges, ages, side="right") - 1
        since = ages - edges[before]
        return self.moved(at_edges[:, before], since) + arrived(edges[before], since)


def incidence(histories: Sequence[History], ages: Floats, cell: float) -> Floats | None:
    """The early and late clinical densities and the share undiagnosed: (history, 3, age).

    It is `None` unless the stages are exponential and onset has a density.
    """
    stages = [own for history in histories if (own := Stages.of(history))]
    if len(stages) < len(histories) or histories[0].onset.atom is not None:
        return None
    rates = [chain for history in histories if (chain := onset_rates(history))]
    if len(rates) == len(histories):
        return _of_chains(histories, list(zip(rates, stages, strict=True)), ages)
    flows = []
    for history, own in zip(histories, stages, strict=True):
        state = own.unscreened(history, ages, cell)
        undiagnosed = history.onset.sf(ages) + state.sum(axis=0)
        flows.append([own.early_clinical * state[0], own.late_clinical * state[1], undiagnosed])
    return np.array(flows)


def _of_chains(
    histories: Sequence[History], chains: list[tuple[tuple[float, ...], Stages]], ages: Floats
) -> Floats:
    """With a hypoexponential onset the whole course is a chain, solved for all at once."""
    onward = np.array([(*own, stage.to_late) for own, stage in chains])
    exits = np.array([(stage.early_clinical, stage.late_clinical) for _, stage in chains])
    leaving = np.hstack([onward, np.zeros((len(chains), 1))])
    leaving[:, -2:] += exits
    states = _occupancy(onward, leaving, ages)
    prone = np.array([h.onset.fraction * (1 - h.indolent) for h in histories])[:, None]
    density = (prone * exits)[:, :, None] * states[:, :, -2:].swapaxes(1, 2)
    return np.hstack([density, (1 - prone + prone * states.sum(axis=2))[:, None]])


def onset_by(histories: Sequence[History], age: float) -> Floats:
    """The probability of onset by an age, in histories of one form."""
    rates = np.array([own for history in histories if (own := onset_rates(history))])
    if len(rates) < len(histories):
        return np.array([history.onset.cdf(age) for history in histories])
    done = _occupancy(rates, np.c_[rates, np.zeros(len(rates))], np.array([age]))[:, 0, -1]
    return np.asarray(done * [history.onset.fraction for history in histories])


def _occupancy(onward: Floats, leaving: Floats, ages: Floats) -> Floats:
    """`scenarios.distributions.phases.occupancy` for a stack of chains: (chain, age, state)."""
    chains, size = leaving.shape
    fastest, diagonal = float(leaving.max()), np.arange(size)
    step = math.exp2(math.floor(math.log2(0.25 / fastest)))
    jumps = np.zeros((chains, size, size))
    jumps[:, diagonal, diagonal] = 1 - leaving / fastest
    jumps[:, diagonal[:-1], diagonal[1:]] = onward / fastest
    powers = np.empty((size + 12, chains, size, size))
    powers[0] = np.eye(size)
    for n in range(1, len(powers)):
        np.matmul(powers[n - 1], jumps, out=powers[n])
    steps = np.floor(ages / step)
    mean = fastest * np.r_[ages - steps * step, step][:, None]
    poisson = np.cumprod(np.hstack([np.exp(-mean), mean / np.arange(1, len(powers))]), axis=1)
    state: Floats = poisson[:-1] @ powers[:, :, 0].swapaxes(0, 1)
    matrix = np.tensordot(poisson[-1], powers, 1)
    doublings = np.exp2(np.arange(math.frexp(steps.max())[1]))
    odd = np.floor(steps / doublings[:, None]) % 2 > 0
    staying = np.exp(-step * doublings[:, None, None] * leaving)
    for rows, stay in zip(odd, staying, strict=True):
        matrix.reshape(chains, -1)[:, :: size + 1] = stay
        if rows.any():
            state[:, rows] = state[:, rows] @ matrix
        matrix = matrix @ matrix
    return state
