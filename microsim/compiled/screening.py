"""The compiled engine's middle step. It gives the same lives as `life.py`, in another order.

Instead of stepping through time, it asks when each case would be found were it the person's only
one, and then lets the person's cases act on each other.
"""

import math

import numpy as np

from sojourn.microsim import clock, randomness
from sojourn.microsim.compiled.kernels import kernel, look_up, mark_of, step, uniform
from sojourn.microsim.compiled.population import Population
from sojourn.microsim.compiled.programme import BY_GENERATION, KNOWN, Programme
from sojourn.microsim.records import (
    ABSENT,
    CLINICAL,
    FOUND,
    INCIDENTAL,
    MISSED,
    NEGATIVE,
    SCREEN,
    UNDIAGNOSED,
    Array,
    Draws,
    Record,
)

_NEVER_ATTENDS = np.uint64(randomness.NEVER_ATTENDS)
_ATTENDANCE = np.uint64(randomness.ATTENDANCE)
_DROPOUT = np.uint64(randomness.DROPOUT)
_incidental_time = step(clock.incidental_time)


@kernel
def live(
    population: Population,
    arm: Programme,
    block: Draws,
    shortcut: bool,
    fates: Array,
    results: Array,
    space: Array,
) -> None:
    """Fill `fates` and `results`, as `records.Lives` describes them. `space` is for working."""
    cases = block.cases
    if not shortcut:
        _invite(arm, block, results, space)
    for k in range(len(cases)):
        _await_symptoms(population, arm, cases[k], fates[k])
    if len(arm.slots):
        for k in range(len(cases)):
            _screen(arm, cases[k], fates[k], shortcut, results)
    for k in range(len(cases)):
        case = cases[k]
        everything = case.count == population.cohorts[case.cohort].diseases
        if not (population.kills or arm.stop_at_first or everything) or case.count == 1:
            _settle_one(population, arm, case, fates[k])
        elif case.place == 0:
            _settle_several(population, arm, cases, fates, k, k + case.count)
    if not shortcut:
        for k in range(len(cases)):
            _write_results(cases[k], fates[k], results)


@step
def _invite(arm: Programme, block: Draws, results: Array, space: Array) -> None:
    """Who comes, and who would have a false positive, were nobody ill.

    Each loop runs over people with no branch, so that it compiles to vector instructions.
    """
    key, size = block.key, len(block.key)
    reach, came, false = space[0], space[1], space[2]
    for p in range(size):
        reach[p], came[p] = arm.offered[block.death_mark[p]], 1
    if arm.never > 0:
        for p in range(size):
            reach[p] *= uniform(key[p] + _NEVER_ATTENDS, 0) >= arm.never
    for r in range(len(results)):
        row = results[r]
        if min(arm.first, arm.after_attended) < 1:
            again, back = (arm.after_attended, arm.after_missed) if r else (arm.first, arm.first)
            for p in range(size):
                came[p] = uniform(key[p] + _ATTENDANCE, r) < (again if came[p] else back)
        for p in range(size):
            row[p] = came[p] & (np.uint16(r) < reach[p])
        for t in range(len(arm.false_rates)):
            _false_positives(arm, block, t, r, false)
            for p in range(size):
                row[p] += false[p] & (row[p] == NEGATIVE)
        if arm.dropout > 0:
            for p in range(size):
                reach[p] *= uniform(key[p] + _DROPOUT, r) >= arm.dropout


@step
def _false_positives(arm: Programme, block: Draws, test: int, round_: int, false: Array) -> None:
    stream, rate, given = arm.false_streams[test], arm.false_rates[test], arm.given[test, round_]
    cohorts = 0
    for c in range(len(given)):
        cohorts += given[c]
    if cohorts:
        for p in range(len(block.key)):
            false[p] = uniform(block.key[p] + stream, round_) < rate
    if cohorts < len(given):
        for p in range(len(block.key)):
            false[p] &= given[block.cohort[p]]


@step
def _await_symptoms(population: Population, arm: Programme, case: Record, fate: Record) -> None:
    """The diagnosis if no screen finds the case, and the person lives long enough."""
    fate.time, fate.mode, fate.round = case.clinical, CLINICAL, arm.offered[case.clinical_mark]
    fate.first, fate.reach = arm.offered[case.onset_mark], arm.offered[case.death_mark]
    fate.progressed = False
    if arm.early_rate > 0 or arm.late_rate > 0:
        time = _incidental_time(case.onset, case.late, case.exposure, arm.early_rate, arm.late_rate)
        if time < case.clinical:
            mark = mark_of(population, population.cohorts[case.cohort], time)
            fate.time, fate.mode, fate.round = time, INCIDENTAL, arm.offered[mark]


@step
def _screen(arm: Programme, case: Record, fate: Record, shortcut: bool, results: Array) -> None:
    course = arm.courses[case.cohort]
    last = min(fate.round, fate.reach)
    for s in range(arm.starts[course + fate.first], arm.starts[course + last]):
        slot = arm.slots[s]
        sensitivity = arm.sensitivity[s, case.disease, np.uint8(case.late <= slot.time)]
        if sensitivity.kind == KNOWN:
            chance = sensitivity.value
        elif sensitivity.kind == BY_GENERATION:
            chance = arm.generations[sensitivity.index + fate.first]
        else:
            progress = (slot.time - case.onset) / (case.clinical - case.onset)
            chance = look_up(arm.tables, sensitivity.index, progress)
        found = uniform(case.stream + slot.detection, 0) < chance
        if found and (shortcut or results[slot.round, case.person] != ABSENT):
            fate.time, fate.mode, fate.round = slot.time, SCREEN, slot.round + 1
            return


@step
def _settle_one(population: Population, arm: Programme, case: Record, fate: Record) -> None:
    """What `_settle_several` does, for a case that no other can affect."""
    end = min(case.other_death, population.follow_up + 1)
    cohort = population.cohorts[case.cohort]
    fate.stage = case.late <= fate.time
    fate.mode *= fate.time < end
    fate.killed = False
    if arm.stop_at_first or cohort.diseases == 1:
        fate.reach = min(fate.reach, fate.round)
    if population.kills:
        death = case.fatal_late if fate.stage else case.fatal_early
        fate.killed = death < end
        fate.reach = min(fate.reach, arm.offered[mark_of(population, cohort, death)])


@step
def _settle_several(
    population: Population, arm: Programme, cases: Array, fates: Array, first: int, end: int
) -> None:
    """End screening and life, and take back the diagnoses that would have come later."""
    cohort = population.cohorts[cases[first].cohort]
    reach = fates[first].reach
    soonest = latest = fates[first].round
    for k in range(first, end):
        soonest, latest = min(soonest, fates[k].round), max(latest, fates[k].round)
    if arm.stop_at_first:
        reach = min(reach, soonest)
    elif end - first == cohort.diseases:
        reach = min(reach, latest)
    death, cause = math.inf, first
    for k in range(first, end):
        case, fate = cases[k], fates[k]
        if fate.mode == SCREEN and fate.round > reach:
            _await_symptoms(population, arm, case, fate)
        fate.stage, fate.killed = case.late <= fate.time, False
        fatal = case.fatal_late if fate.stage else case.fatal_early
        if fatal < death:
            death, cause = fatal, k
    limit = min(cases[first].other_death, population.follow_up + 1)
    fates[cause].killed = death < limit
    reach = min(reach, arm.offered[mark_of(population, cohort, death)])
    for k in range(first, end):
        fate = fates[k]
        fate.reach = reach
        # At the instant of a death from disease, symptoms come first and the screen does not.
        if fate.time >= min(limit, death if fate.mode == SCREEN else death + 1):
            fate.mode = UNDIAGNOSED


@step
def _write_results(case: Record, fate: Record, results: Array) -> None:
    person = case.person
    for r in range(np.int64(fate.reach), len(results)):
        results[r, person] = ABSENT
    for r in range(fate.first, min(fate.round, fate.reach)):
        results[r, person] = max(results[r, person], MISSED * (results[r, person] != ABSENT))
    if fate.mode == SCREEN:
        results[fate.round - 1, person] = FOUND
