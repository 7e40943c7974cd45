"""One person's life in one arm, as SimPy processes. This is the model: start reading here.

When a person would fall ill, show symptoms and die was drawn beforehand (`histories.py`), and is
the same in every arm. SimPy plays those events against the arm's screens.
"""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import simpy

from sojourn.microsim import randomness
from sojourn.microsim.clock import YEAR, incidental_time, ticks
from sojourn.microsim.randomness import uniform
from sojourn.microsim.records import (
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
from sojourn.microsim.simpy_model.policies import SEEN, Policy, ScreeningHistory, next_screen
from sojourn.microsim.simpy_model.protocol import Protocol, Round
from sojourn.scenarios import limits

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


class Intake:
    """People who share a protocol, and enter at tick `start` of the environment's calendar.

    They also share the event of each scheduled round, which spares SimPy most of its work.
    """

    def __init__(
        self,
        env: simpy.Environment,
        protocol: Protocol,
        clinic: simpy.Resource | None = None,
        start: int = 0,
    ) -> None:
        self.env, self.protocol, self.clinic, self.start = env, protocol, clinic, start
        self.invitations = [self.until(round_.time, SCREENING) for round_ in protocol.rounds]

    @property
    def now(self) -> int:
        """Ticks since entry."""
        return int(self.env.now) // MOMENTS - self.start

    def until(self, time: float, moment: int) -> simpy.Event:
        """An event at a time since entry. What happened before entry is caught up with at entry."""
        if time == math.inf:
            return self.env.event()
        delay = (self.start + (int(time) if time > 0 else 0)) * MOMENTS + moment - self.env.now
        return self.env.timeout(delay if delay > 0 else 0)


class Life:
    """One person: a process for their life, one for each cancer and one for their screening."""

    def __init__(self, intake: Intake, key: int, other_death: float, cancers: list[Cancer]) -> None:
        self.intake, self.protocol, self.until = intake, intake.protocol, intake.until
        self.key, self.cancers = key, cancers
        self.followed = self.invited = self.eligible = True
        self.preclinical: list[Cancer] = []
        self.diagnosed: list[Cancer] = []
        self.rounds = [] if self.protocol.policy else self.protocol.rounds
        self.results = bytearray()  # one for each round so far, attended or not
        self.workup: simpy.Process | None = None
        self.workups: list[Workup] = []
        self.gone = intake.env.event() if intake.clinic else None
        intake.env.process(self.live(other_death))

    def live(self, other_death: float) -> Process:
        env, protocol = self.intake.env, self.protocol
        for cancer in self.cancers:
            env.process(self.grow(cancer))
            if any(protocol.incidental):
                env.process(self.find_by_chance(cancer))
        if protocol.policy:
            env.process(self.attend(self.ask_policy(protocol.policy)))
        elif protocol.rounds:
            env.process(self.attend(self.intake.invitations))
        if other_death <= protocol.follow_up:
            yield self.until(other_death, OTHER_DEATH)
        else:
            yield self.until(protocol.follow_up, FOLLOW_UP_END)
        self.leave()

    def leave(self) -> None:
        if self.followed and self.gone:
            self.gone.succeed()
        self.followed = self.invited = False

    def grow(self, cancer: Cancer) -> Process:
        yield self.until(cancer.onset, ONSET)
        self.preclinical.append(cancer)
        if cancer.late < math.inf:
            yield self.until(cancer.late, PROGRESSION)
            self.progress(cancer)
        yield self.until(cancer.clinical, SYMPTOMS)
        self.diagnose(cancer, CLINICAL, len(self.results))
        # Survival runs from the would-be symptoms, so only a better stage can save a life.
        if cancer.fatal[cancer.stage] < math.inf:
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
        self.diagnose(cancer, INCIDENTAL, len(self.results))

    def diagnose(self, cancer: Cancer, mode: int, round_: int) -> None:
        if self.followed and cancer.mode == UNDIAGNOSED:
            cancer.mode, cancer.time, cancer.round = mode, self.intake.now, round_
            self.preclinical.remove(cancer)
            self.diagnosed.append(cancer)
            # Rounds go on being counted for as long as a diagnosis can follow.
            self.invited &= len(self.diagnosed) < self.protocol.diseases_at_risk
            self.eligible &= not self.protocol.stop_at_first

    def attend(self, invitations: Iterable[simpy.Event]) -> Process:
        """Be invited to each round, and come or not."""
        pattern, key = self.protocol.attendance, self.key
        chance, dropout = pattern.first, pattern.dropout
        after_attended, after_missed = self.protocol.returning
        if pattern.never and uniform(key + randomness.NEVER_ATTENDS) < pattern.never:
            self.eligible = False
        for number, invitation in enumerate(invitations):
            yield invitation
            if not self.invited:
                return
            if (
                self.eligible
                and not self.workup
                and (chance == 1.0 or uniform(key + randomness.ATTENDANCE, number) < chance)
            ):
                self.results.append(self.screen(self.rounds[number]))
                chance = after_attended
            else:
                self.results.append(ABSENT)
                chance = after_missed
            if dropout and uniform(key + randomness.DROPOUT, number) < dropout:
                self.eligible = False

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
        clinic, round_ = self.intake.clinic, len(self.results) + 1
        for cancer in found:
            cancer.referred = True
            if not clinic:
                self.diagnose(cancer, SCREEN, round_)
        if clinic and self.gone:
            self.workup = self.intake.env.process(self.work_up(clinic, self.gone, found, round_))

    def work_up(
        self, clinic: simpy.Resource, gone: simpy.Event, found: list[Cancer], round_: int
    ) -> Process:
        referred = self.intake.now
        with clinic.request() as turn:
            yield turn | gone
            if self.followed:
                start = self.intake.now
                end = start + self.protocol.duration(uniform(self.key + randomness.WORKUP, round_))
                self.workups.append(Workup(referred, start, end))
                yield self.until(end, WORKUP_END) | gone
        for cancer in found:
            self.diagnose(cancer, SCREEN, round_)
        self.workup = None

    def ask_policy(self, policy: Policy) -> Iterator[simpy.Event]:
        """Invitations that come when the arm's policy says."""
        while True:
            yield self.intake.env.process(self.await_recall(policy))

    def await_recall(self, policy: Policy) -> Process:
        protocol = self.protocol
        if self.workup:
            yield self.workup
        if self.followed:
            time = next_screen(policy, self.history(), protocol.arm)
            if time < math.inf and ticks(time) <= protocol.follow_up:
                due = [(test, len(self.rounds)) for test in protocol.tests]
                self.rounds.append(protocol.round(time, due))
                yield self.until(ticks(time), SCREENING)
                return
        self.invited = False

    def history(self) -> ScreeningHistory:
        return ScreeningHistory(
            self.protocol.entry_age,
            self.protocol.stratum,
            max(self.intake.now, 0) / YEAR,
            tuple(round_.time / YEAR for round_ in self.rounds),
            tuple(SEEN[result] for result in self.results),
            tuple(self.protocol.diseases[cancer.disease] for cancer in self.diagnosed),
        )
