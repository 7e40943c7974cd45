"""One person's life in one arm, as SimPy processes. This is the model: start reading here.

When a person would fall ill, show symptoms and die was drawn beforehand (`histories.py`), and is
the same in every arm. SimPy plays those events against the arm's screens.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

import simpy

from microsim import randomness
from microsim.clock import YEAR, incidental_time, ticks
from microsim.policies import SEEN, ScreeningHistory, next_screen, runaway
from microsim.protocol import Protocol, Round
from microsim.randomness import uniform
from microsim.records import (
    ABSENT,
    CLINICAL,
    FALSE_POSITIVE,
    FOUND,
    INCIDENTAL,
    MISSED,
    NEGATIVE,
    SCREEN,
    UNDIAGNOSED,
)
from scenarios import limits

Process = Generator[simpy.Event, Any, None]

# SimPy's clock divides each tick into moments, which order the events of one instant.
MOMENTS = 128
OTHER_DEATH, ONSET, SYMPTOMS, PROGRESSION, CHANCE_FINDING, DISEASE_DEATH = range(6)
WORKUP_END, SCREENING, FOLLOW_UP_END = range(DISEASE_DEATH + limits.DISEASES, MOMENTS)[:3]
EARLY, LATE = 0, 1


@dataclass(slots=True, eq=False)
class Cancer:
    """A natural history, in ticks since entry, and what has come of it so far."""

    disease: int
    stream: int
    onset: float
    late: float
    clinical: float
    fatal: tuple[float, float]
    exposure: float
    stage: int = EARLY  # fixed at diagnosis
    mode: int = UNDIAGNOSED
    time: float = math.inf
    round: int = 0
    killed: bool = False
    referred: bool = False
    progressed_waiting: bool = False


class Workup(NamedTuple):
    referred: float
    start: float
    end: float


class Life:
    """A person who enters the study at tick `start` of the environment's calendar."""

    def __init__(
        self,
        env: simpy.Environment,
        protocol: Protocol,
        key: int,
        other_death: float,
        cancers: list[Cancer],
        clinic: simpy.Resource | None = None,
        start: int = 0,
    ) -> None:
        self.env, self.protocol, self.key, self.clinic = env, protocol, key, clinic
        self.start, self.cancers = start, cancers
        self.followed = True
        self.preclinical: list[Cancer] = []
        self.diagnosed: list[Cancer] = []
        self.rounds: list[Round] = []
        self.results = bytearray()
        self.workup: simpy.Process | None = None
        self.workups: list[Workup] = []
        self.gone = env.event() if clinic else None
        env.process(self.live(other_death))

    @property
    def now(self) -> int:
        """Ticks since entry."""
        return int(self.env.now) // MOMENTS - self.start

    def until(self, time: float, moment: int) -> simpy.Event:
        """An event at a time since entry. What happened before entry is caught up with at entry."""
        if time == math.inf:
            return self.env.event()
        due = (self.start + (int(time) if time > 0 else 0)) * MOMENTS + moment
        return self.env.timeout(max(due - self.env.now, 0))

    def live(self, other_death: float) -> Process:
        for cancer in self.cancers:
            self.env.process(self.grow(cancer))
            if any(self.protocol.incidental):
                self.env.process(self.find_by_chance(cancer))
        if self.protocol.rounds or self.protocol.policy:
            self.env.process(self.attend())
        if other_death <= self.protocol.follow_up:
            yield self.until(other_death, OTHER_DEATH)
        else:
            yield self.until(self.protocol.follow_up, FOLLOW_UP_END)
        self.leave()

    def leave(self) -> None:
        if self.followed and self.gone:
            self.gone.succeed()
        self.followed = False

    def grow(self, cancer: Cancer) -> Process:
        yield self.until(cancer.onset, ONSET)
        self.preclinical.append(cancer)
        if cancer.late < math.inf:
            yield self.until(cancer.late, PROGRESSION)
            self.progress(cancer)
        yield self.until(cancer.clinical, SYMPTOMS)
        self.diagnose(cancer, CLINICAL, len(self.rounds))
        # Survival runs from the would-be symptoms, so only a better stage can save a life.
        yield self.until(cancer.fatal[cancer.stage], DISEASE_DEATH + cancer.disease)
        cancer.killed = self.followed
        self.leave()

    def progress(self, cancer: Cancer) -> None:
        if self.followed and cancer.mode == UNDIAGNOSED:
            cancer.stage = LATE
            cancer.progressed_waiting = cancer.referred

    def find_by_chance(self, cancer: Cancer) -> Process:
        time = incidental_time(
            cancer.onset, cancer.late, cancer.exposure, *self.protocol.incidental
        )
        yield self.until(time, CHANCE_FINDING)
        self.diagnose(cancer, INCIDENTAL, len(self.rounds))

    def diagnose(self, cancer: Cancer, mode: int, round_: int) -> None:
        if self.followed and cancer.mode == UNDIAGNOSED:
            cancer.mode, cancer.time, cancer.round = mode, self.now, round_
            self.preclinical.remove(cancer)
            self.diagnosed.append(cancer)

    def attend(self) -> Process:
        """Be invited to each round, and come or not."""
        protocol, key, pattern = self.protocol, self.key, self.protocol.attendance
        willing = not pattern.never or uniform(key + randomness.NEVER_ATTENDS) >= pattern.never
        chance = pattern.first
        for number, round_ in enumerate(self.ask_policy() if protocol.policy else protocol.rounds):
            yield self.until(round_.time, SCREENING)
            if not self.followed or len(self.diagnosed) >= protocol.closed_after:
                return
            self.rounds.append(round_)
            came = chance == 1 or uniform(key + randomness.ATTENDANCE, number) < chance
            if not willing or self.workup or len(self.diagnosed) >= protocol.stop_after:
                came = False
            self.results.append(self.screen(round_) if came else ABSENT)
            chance = protocol.after_attended if came else protocol.after_missed
            if pattern.dropout and uniform(key + randomness.DROPOUT, number) < pattern.dropout:
                willing = False
            if protocol.policy and self.workup:
                yield self.workup

    def screen(self, round_: Round) -> int:
        if not self.preclinical:
            for stream, rate in round_.false_positives:
                if uniform(self.key + stream, len(self.results)) < rate:
                    self.refer([])
                    return FALSE_POSITIVE
            return NEGATIVE
        found = [cancer for cancer in self.preclinical if self.detects(round_, cancer)]
        if found:
            self.refer(found)
        return FOUND if found else MISSED

    def detects(self, round_: Round, cancer: Cancer) -> bool:
        age = self.protocol.entry_age + round_.time / YEAR
        progress = (round_.time - cancer.onset) / (cancer.clinical - cancer.onset)
        for test, screen in round_.tests:
            model = test.sensitivity[cancer.disease][cancer.stage]
            generation = self.screens_before(cancer.onset, test.name) if model.by_generation else 0
            chance = float(model.at(age, screen, generation, progress))
            if uniform(cancer.stream + test.stream, screen) < chance:
                return True
        return False

    def screens_before(self, time: float, name: str) -> int:
        return sum(test.name == name for r in self.rounds if r.time < time for test, _ in r.tests)

    def refer(self, found: list[Cancer]) -> None:
        """Act on a positive result: at once, unless the arm has a clinic."""
        for cancer in found:
            cancer.referred = True
            if not self.clinic:
                self.diagnose(cancer, SCREEN, len(self.rounds))
        if self.clinic and self.gone:
            work = self.work_up(self.clinic, self.gone, found, len(self.rounds))
            self.workup = self.env.process(work)

    def work_up(
        self, clinic: simpy.Resource, gone: simpy.Event, found: list[Cancer], round_: int
    ) -> Process:
        referred = self.now
        with clinic.request() as turn:
            yield turn | gone
            if self.followed:
                duration = self.protocol.duration(uniform(self.key + randomness.WORKUP, round_))
                self.workups.append(Workup(referred, self.now, self.now + duration))
                yield self.until(self.now + duration, WORKUP_END) | gone
        for cancer in found:
            self.diagnose(cancer, SCREEN, round_)
        self.workup = None

    def ask_policy(self) -> Generator[Round, None, None]:
        """The rounds that the arm's policy decides on, each once the one before is over."""
        protocol = self.protocol
        while self.followed and protocol.policy:
            history = ScreeningHistory(
                protocol.entry_age,
                protocol.stratum,
                max(self.now, 0) / YEAR,
                tuple(round_.time / YEAR for round_ in self.rounds),
                tuple(SEEN[result] for result in self.results),
                tuple(protocol.diseases[cancer.disease] for cancer in self.diagnosed),
            )
            time = next_screen(protocol.policy, history, protocol.arm)
            if time == math.inf or ticks(time) > protocol.follow_up:
                return
            if len(self.rounds) == limits.SCREENS:
                raise runaway(protocol.arm)
            yield protocol.round(time, [(test, len(self.rounds)) for test in protocol.tests])
