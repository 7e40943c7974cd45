"""Simulated trials, analysed as a trialist would."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.commands.design.protocol import Protocol
from sojourn.commands.engines import Progress
from sojourn.microsim.sampling import ALIVE, Sample, Sampler
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.parts import Floats

Indices = NDArray[np.intp]

_PIECE = 2**17  # people held at once
_TASK = 2**21  # people in one of joblib's tasks
_TIE = 5e-10  # under one tick of the simulator's clock
_MOST_PEOPLE = 10**8
_MOST_LIVES = 10**12


@dataclass(frozen=True)
class Entry:
    """An arm's people enter at even steps, and the last to enter is its person 0."""

    size: int
    follow_up: float
    accrual: float

    def end(self, person: Indices) -> Floats:
        """Years from each person's entry to the end of the trial."""
        return np.asarray(self.follow_up + _TIE + self.accrual * (person + 0.5) / self.size)

    def ended(self, years: Floats) -> Floats:
        """The people whose follow-up is shorter than some years."""
        over = years - self.follow_up - _TIE
        if self.accrual < _TIE:
            return np.asarray(self.size * (over > 0), dtype=float)
        return np.clip(np.ceil(over / self.accrual * self.size - 0.5), 0, self.size)


@dataclass(frozen=True)
class Observed:
    """What one arm of one trial shows. People are numbered within the arm."""

    entry: Entry
    events: Indices  # the people with the endpoint
    positives: Indices  # those who ever test positive, if that was asked
    # The rest is for the log-rank test.
    event_years: Floats
    death_years: Floats  # from any cause
    death_ends: Floats  # when the follow-up of the dead would have ended

    @property
    def positive_events(self) -> int:
        return len(np.intersect1d(self.events, self.positives, assume_unique=True))

    def at_risk(self, years: Floats) -> Floats:
        """The people alive and followed just before some years since entry."""
        dead = np.searchsorted(np.sort(self.death_years), years)
        counted_twice = np.searchsorted(self.death_ends, years)
        return np.asarray(self.entry.size - self.entry.ended(years) - dead + counted_twice)


class Trials:
    """A protocol prepared for the fast engine."""

    def __init__(self, protocol: Protocol, follow_up: float, seed: int) -> None:
        self.trial, self.follow_up = protocol.trial, follow_up
        scenario = protocol.followed(follow_up)
        self.sampler = Sampler(scenario, seed)
        # The causes ALIVE and OTHER_CAUSE index the last two.
        self.counted = np.array([*(d in protocol.diseases for d in scenario.diseases), 0, 0], bool)

    def observe(self, arm: str, first: int, size: int, positives: bool = False) -> Observed:
        """One arm, made of the simulator's people from `first` on."""
        entry = Entry(size, self.follow_up, self.trial.accrual_years)
        pieces = [
            self._piece(arm, entry, first, start, positives) for start in range(0, size, _PIECE)
        ]
        return Observed(entry, *map(np.concatenate, zip(*pieces, strict=True)))

    def _piece(
        self, arm: str, entry: Entry, first: int, start: int, positives: bool
    ) -> tuple[NDArray[Any], ...]:
        span = (first + start, first + min(start + _PIECE, entry.size))
        sample = self.sampler.sample(arm, *span)
        positive = np.zeros(0, np.intp)
        if positives:
            # Until a first positive result, a control lives the life they would have if screened.
            screened = self.trial.screened_arms[0]
            tested = sample if arm == screened else self.sampler.sample(screened, *span)
            positive = np.flatnonzero(tested.first_positive < np.inf)
            positive = positive[tested.first_positive[positive] <= entry.end(start + positive)]
        if self.trial.endpoint == "late_stage":
            return start + self._late(sample, entry, start), start + positive, *np.zeros((3, 0))
        dead = np.flatnonzero(sample.cause != ALIVE)
        years, ends = sample.exit[dead], entry.end(start + dead)
        if (unseen := years > ends).any():
            dead, years, ends = dead[~unseen], years[~unseen], ends[~unseen]
        counted = np.flatnonzero(self.counted[sample.cause[dead]])
        return start + dead[counted], start + positive, years[counted], years, ends

    def _late(self, sample: Sample, entry: Entry, start: int) -> Indices:
        rows = np.flatnonzero(sample.late)
        people = sample.person[rows]
        seen = self.counted[sample.disease[rows]] & (sample.time[rows] <= entry.end(start + people))
        return np.asarray(people[seen][np.diff(people[seen], prepend=-1) > 0])

    def analysed(self, replicate: int, sizes: tuple[int, int], positives: bool) -> list[float]:
        """One trial's z, its z among the ever-positive, and its events in each arm."""
        first = replicate * sum(sizes)
        arms = (
            self.observe(self.trial.control, first, sizes[0], positives),
            self.observe(self.trial.screened_arms[0], first + sizes[0], sizes[1], positives),
        )
        control, screened = (len(arm.events) for arm in arms)
        if self.trial.endpoint == "late_stage":
            z = proportions_z(control, sizes[0], screened, sizes[1])
        else:
            z = log_rank_z(*arms)
        counts = [n for a in arms if positives for n in (a.positive_events, len(a.positives))]
        return [z, proportions_z(*counts) if positives else 0.0, control, screened]


def proportions_z(control_events: int, controls: int, screened_events: int, screened: int) -> float:
    """The pooled z statistic, positive if the screened fare better; 0 if it cannot be formed."""
    events, people = control_events + screened_events, controls + screened
    if not (controls and screened and 0 < events < people):
        return 0.0
    variance = events * (people - events) / (people * controls * screened)
    return float((control_events / controls - screened_events / screened) / variance**0.5)


def log_rank_z(control: Observed, screened: Observed) -> float:
    """The log-rank statistic, with other deaths censored; positive if the screened fare better."""
    years, deaths = np.unique(np.r_[control.event_years, screened.event_years], return_counts=True)
    controls = control.at_risk(years)
    everyone = controls + screened.at_risk(years)
    share = controls / everyone
    ties = (everyone - deaths) / np.maximum(everyone - 1, 1)
    variance = float(np.sum(deaths * share * (1 - share) * ties))
    excess = len(control.event_years) - float(np.sum(deaths * share))
    return float(excess / variance**0.5) if variance else 0.0


def replicate(
    trials: Trials,
    sizes: tuple[int, int],
    count: int,
    positives: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """`Trials.analysed` for `count` trials, a row each. Nobody is in two arms or two trials."""
    from joblib import Parallel, delayed

    if sum(sizes) > _MOST_PEOPLE or count * sum(sizes) > _MOST_LIVES:
        raise InputError(
            f"{count:,} replicates of {sum(sizes):,} people are too many to simulate; the limits "
            f"are {_MOST_PEOPLE:,} people in a trial and {_MOST_LIVES:,} in all"
        )

    def run(replicates: range) -> list[list[float]]:
        return [trials.analysed(number, sizes, positives) for number in replicates]

    step = min(max(_TASK // sum(sizes), 1), 200)
    tasks = (delayed(run)(range(k, min(k + step, count))) for k in range(0, count, step))
    parts: Iterator[list[list[float]]]
    parts = Parallel(jobs or -1, prefer="threads", return_as="generator")(tasks)
    rows: list[list[float]] = []
    for part in parts:
        rows += part
        if progress:
            progress(len(rows), count)
    return np.array(rows)
