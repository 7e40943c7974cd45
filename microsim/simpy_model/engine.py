"""The SimPy engine's middle step: turn drawn arrays into `Life` objects, run them, and go back."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import simpy

from sojourn.microsim.clock import ticks
from sojourn.microsim.quantiles import Table
from sojourn.microsim.randomness import ARRIVAL, uniform
from sojourn.microsim.records import FATE, Draws, Lives
from sojourn.microsim.simpy_model.person import Cancer, Intake, Life
from sojourn.microsim.simpy_model.protocol import Protocol
from sojourn.scenarios.model.scenario import Scenario

# People who cannot meet share an environment only to spread its cost. Many more would slow it.
_TOGETHER = 64
_CANCER = [
    "disease",
    "stream",
    "onset",
    "late",
    "clinical",
    "fatal_early",
    "fatal_late",
    "exposure",
]


def live(scenario: Scenario, arm: str, block: Draws, duration: Table | None) -> Lives:
    """`block` is one whole clinic if the arm has a queue. `duration` is that of a work-up."""
    size = len(block.key)
    cancers: list[list[Cancer]] = [[]] * size
    results, workups, waited = [bytearray()] * size, np.zeros(size), np.zeros(size)
    for person, life in run_lives(scenario, arm, block, duration):
        cancers[person], results[person] = life.cancers, life.results
        for workup in life.workups:
            workups[person] += 1
            waited[person] += workup.start - workup.referred
    fates = [
        (c.time, c.round, 0, 0, c.mode, c.stage, c.killed, c.progressed_waiting)
        for own in cancers
        for c in own
    ]
    width = max(scenario.rounds[list(scenario.arm).index(arm)], *map(len, results))
    codes = np.frombuffer(b"".join(own.ljust(width, b"\0") for own in results), np.uint8)
    return Lives(np.array(fates, FATE), codes.reshape(size, width).T.copy(), False, workups, waited)


def run_lives(
    scenario: Scenario, arm: str, block: Draws, duration: Table | None
) -> Iterator[tuple[int, Life]]:
    """Each finished life with its place in the block, in no particular order."""
    protocol = cache(lambda cohort: Protocol(scenario, arm, scenario.cohorts[cohort], duration))
    cancers: list[list[Cancer]] = [[] for _ in range(len(block.key))]
    for person, d, stream, onset, late, clinical, *fatal, exposure in block.cases[
        ["person", *_CANCER]
    ].tolist():
        cancers[person].append(Cancer(d, stream, onset, late, clinical, tuple(fatal), exposure))
    keys, numbers, deaths = block.key.tolist(), block.cohort.tolist(), block.other_death.tolist()
    workup = scenario.arm[arm].workup
    spread = ticks(workup.entry_spread) if workup else 0
    if workup and workup.capacity:
        groups = [list(range(len(keys)))]
    else:
        order = np.argsort(block.cohort, kind="stable").tolist()
        groups = [order[first : first + _TOGETHER] for first in range(0, len(order), _TOGETHER)]
    for group in groups:
        env = simpy.Environment()
        clinic = simpy.Resource(env, workup.capacity or len(group)) if workup else None
        intakes: dict[tuple[int, int], Intake] = {}
        lives = []
        for p in group:
            start = int(spread * uniform(keys[p] + ARRIVAL)) if spread else 0
            if (entry := (numbers[p], start)) not in intakes:
                intakes[entry] = Intake(env, protocol(numbers[p]), clinic, start)
            lives.append(Life(intakes[entry], keys[p], deaths[p], cancers[p]))
        env.run()
        yield from zip(group, lives, strict=True)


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
