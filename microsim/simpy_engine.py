"""The SimPy engine's middle step: turn drawn arrays into `Life` objects, run them, and go back."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import simpy

from microsim.clock import ticks
from microsim.life import Cancer, Life
from microsim.protocol import Protocol
from microsim.quantiles import Table
from microsim.randomness import ARRIVAL, uniform
from microsim.records import FATE, Draws, Lives
from scenarios.scenario import Scenario

# People who cannot meet share an environment only to spread its cost; a short event heap is fast.
_TOGETHER = 8
_HISTORY = (
    "disease",
    "stream",
    "onset",
    "late",
    "clinical",
    "fatal_early",
    "fatal_late",
    "exposure",
)


def live(scenario: Scenario, arm: str, block: Draws, duration: Table | None) -> Lives:
    """`block` is one whole clinic if the arm has a queue. `duration` is that of a work-up."""
    lives = run_lives(scenario, arm, block, duration)
    fates = np.array(
        [
            (c.time, c.round, 0, 0, c.mode, c.stage, c.killed, c.progressed_waiting)
            for life in lives
            for c in life.cancers
        ],
        FATE,
    )
    width = max(len(life.results) for life in lives)
    width = max(width, scenario.rounds[list(scenario.arm).index(arm)])
    codes = bytearray().join(life.results.ljust(width, b"\0") for life in lives)
    return Lives(
        fates,
        np.frombuffer(codes, np.uint8).reshape(len(lives), width).T.copy(),
        workups=np.array([len(life.workups) for life in lives], float),
        waited=np.array([sum(w.start - w.referred for w in life.workups) for life in lives], float),
    )


def run_lives(scenario: Scenario, arm: str, block: Draws, duration: Table | None) -> list[Life]:
    protocol = cache(lambda cohort: Protocol(scenario, arm, scenario.cohorts[cohort], duration))
    cancers: list[list[Cancer]] = [[] for _ in block.key]
    for person, d, stream, onset, late, clinical, *fatal, exposure in block.cases[
        ["person", *_HISTORY]
    ].tolist():
        cancers[person].append(Cancer(d, stream, onset, late, clinical, tuple(fatal), exposure))
    columns = (block.cohort.tolist(), block.key.tolist(), block.other_death.tolist(), cancers)
    people = list(zip(*columns, strict=True))
    workup = scenario.arm[arm].workup
    together = len(people) if workup and workup.capacity else _TOGETHER
    spread = ticks(workup.entry_spread) if workup else 0
    lives = []
    for first in range(0, len(people), together):
        env = simpy.Environment()
        clinic = simpy.Resource(env, workup.capacity or together) if workup else None
        for cohort, key, death, own in people[first : first + together]:
            start = int(spread * uniform(key + ARRIVAL)) if spread else 0
            lives.append(Life(env, protocol(cohort), key, death, own, clinic, start))
        env.run()
    return lives


def live_all(scenario: Scenario, block: Draws, durations: Sequence[Table | None]) -> list[Lives]:
    """Every arm: the work that is sent to another process."""
    return [live(scenario, a, block, d) for a, d in zip(scenario.arm, durations, strict=True)]


def joined(parts: Sequence[Lives]) -> Lives:
    """The lives of consecutive blocks, as one."""
    width = max(len(part.results) for part in parts)
    padded = [np.pad(p.results, ((0, width - len(p.results)), (0, 0))) for p in parts]
    return Lives(
        np.concatenate([part.fates for part in parts], dtype=FATE),
        np.ascontiguousarray(np.hstack(padded)),
        workups=np.concatenate([part.workups for part in parts if part.workups is not None]),
        waited=np.concatenate([part.waited for part in parts if part.waited is not None]),
    )
