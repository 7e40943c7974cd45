"""The SimPy engine's middle step: turn drawn arrays into `Life` objects, run them, and go back."""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import simpy

from sojourn.microsim.clock import ticks
from sojourn.microsim.randomness import ARRIVAL, uniform
from sojourn.microsim.records import (
    ABSENT,
    CASE,
    CLINICAL,
    FATE,
    REMOVAL,
    REMOVED,
    UNDIAGNOSED,
    Array,
    Draws,
    Lives,
)
from sojourn.microsim.simpy_model.lesion import Case, Lesion
from sojourn.microsim.simpy_model.person import Intake, Life
from sojourn.microsim.simpy_model.policies import PolicyError
from sojourn.microsim.simpy_model.protocol import Protocol, Setting, Test

# People who cannot meet share an environment only to spread its cost. Many more would slow it.
_TOGETHER = 64


def live(setting: Setting, arm: str, block: Draws) -> Lives:
    """What becomes of a block in one arm. The block is one whole clinic if the arm has a queue."""
    scenario, size = setting.scenario, len(block.key)
    lives = [life for _, life in sorted(run_lives(setting, arm, block), key=lambda pair: pair[0])]
    shown, removals = [], []
    fates: list[tuple[float, ...]] = []
    for life in lives:
        for first in life.first:
            own = [lesion for lesion in life.lesions if lesion.case is first.case]
            removals += [
                (n.time, len(fates), n.node.number, n.round) for n in own if n.mode == REMOVED
            ]
            shown.append(own[-1] if own else first)
            fates.append(_fate(life, shown[-1], any(n.progressed_waiting for n in own)))
    width = max(scenario.rounds[list(scenario.arm).index(arm)], *(len(p.results) for p in lives))
    codes = np.frombuffer(b"".join(p.results.ljust(width, b"\0") for p in lives), np.uint8)
    return Lives(
        _described(block.cases, shown),
        np.array(fates, FATE),
        codes.reshape(size, width).T.copy(),
        np.array(removals, REMOVAL),
        workups=np.array([len(life.workups) for life in lives], float),
        waited=np.array([sum(w.start - w.referred for w in p.workups) for p in lives], float),
        times=_times(lives, width) if scenario.arm[arm].policy else None,
    )


def _fate(life: Life, lesion: Lesion, progressed: bool) -> tuple[float, ...]:
    mode = lesion.mode if lesion in life.diagnosed else UNDIAGNOSED
    interval = mode == CLINICAL and lesion.round > 0 and life.results[lesion.round - 1] != ABSENT
    outcome = (mode, lesion.killed, interval, progressed)
    return lesion.time, lesion.fatal, lesion.node.number, lesion.round, 0, 0, *outcome


def _described(drawn: Array, lesions: list[Lesion]) -> Array:
    """The cases, with the natural history of these lesions."""
    cases = drawn.copy()
    cases["onset"] = [lesion.onset for lesion in lesions]
    cases["late"] = [
        next((stay.start for stay in n.path if stay.node.is_late), math.inf) for n in lesions
    ]
    cases["clinical"] = clinical = np.array([lesion.clinical for lesion in lesions])
    cases["state"] = [lesion.path[-1].node.number for lesion in lesions]
    cases["presents"] = (clinical < cases["other_death"]) & (clinical <= cases["competing_death"])
    return cases


def _times(lives: list[Life], width: int) -> Array:
    times = np.zeros((width, len(lives)))
    for p, life in enumerate(lives):
        times[: len(life.results), p] = [r.time for r in life.rounds[: len(life.results)]]
    return times


def _first_lesions(setting: Setting, block: Draws) -> list[list[Lesion]]:
    """For each person, the lesions that enrolment left them, or that are the first to come."""
    graphs = {(graph.stratum, graph.disease): graph for graph in setting.graphs}
    entry = [ticks(cohort.entry_age) for cohort in setting.scenario.cohorts]
    end = ticks(setting.scenario.follow_up) + 1
    first: list[list[Lesion]] = [[] for _ in block.key]
    fields = ["person", "stratum", "disease", "cohort", "attempt", "other_death"]
    for person, s, d, cohort, attempt, death, *onset in block.cases[
        [*fields, "stream", "onset", "hazard", "lesions"]
    ].tolist():
        case = Case(graphs[s, d], entry[cohort], attempt, min(death, end))
        first[person].append(Lesion(case, *onset))
    return first


def run_lives(setting: Setting, arm: str, block: Draws) -> Iterator[tuple[int, Life]]:
    """Each finished life with its place in the block, in no particular order."""
    scenario, first = setting.scenario, _first_lesions(setting, block)
    tests = [Test(setting, name) for name in scenario.arm[arm].schedules]
    protocol = cache(lambda cohort: Protocol(setting, arm, scenario.cohorts[cohort], tests))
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
            lives.append(Life(intakes[entry], keys[p], deaths[p], first[p]))
        _run(env)
        yield from zip(group, lives, strict=True)


def _run(env: simpy.Environment) -> None:
    try:
        env.run()
        return
    except PolicyError as carrier:
        error = carrier.args[0]
    raise error


def live_all(setting: Setting, block: Draws) -> list[Lives]:
    """Every arm: the work that is sent to another process."""
    return [live(setting, arm, block) for arm in setting.scenario.arm]


def joined(parts: Sequence[Lives]) -> Lives:
    """The lives of consecutive blocks, as one."""
    width = max(len(part.results) for part in parts)

    def side_by_side(arrays: list[Array]) -> Array:
        padded = [np.pad(rows, ((0, width - len(rows)), (0, 0))) for rows in arrays]
        return np.ascontiguousarray(np.hstack(padded))

    people = cases = 0
    for part in parts:
        part.cases["person"] += people
        part.removals["case"] += cases
        people, cases = people + part.results.shape[1], cases + len(part.cases)
    times = [part.times for part in parts if part.times is not None]
    return Lives(
        np.concatenate([part.cases for part in parts], dtype=CASE),
        np.concatenate([part.fates for part in parts], dtype=FATE),
        side_by_side([part.results for part in parts]),
        np.concatenate([part.removals for part in parts], dtype=REMOVAL),
        workups=np.concatenate([part.workups for part in parts if part.workups is not None]),
        waited=np.concatenate([part.waited for part in parts if part.waited is not None]),
        times=side_by_side(times) if times else None,
    )
