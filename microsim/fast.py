"""The compiled engine's middle step. It gives the same lives as `life.py`, in another order.

Instead of stepping through time, it asks when each case would be found were it the person's only
one, and then lets the person's cases act on each other.
"""

import math

import numpy as np

from microsim import clock, randomness
from microsim.compiled import kernel, look_up, mark_of, step, uniform
from microsim.population import Population
from microsim.programme import BY_GENERATION, KNOWN, Programme
from microsim.records import (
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
) -> None:
    """Fill `fates` and `results`, as `records.Lives` describes them."""
    cases = block.cases
    if not shortcut:
        for p in range(len(block.key)):
            _invite(population, arm, block, p, results)
    for k in range(len(cases)):
        _await_symptoms(population, arm, cases[k], fates[k])
    if len(arm.slots):
        for k in range(len(cases)):
            _screen(arm, cases[k], fates[k], shortcut, results)
    first = 0
    while first < len(cases):
        count = cases[first].count
        if count == 1:
            _settle_one(population, arm, cases[first], fates[first])
        else:
            _settle_several(population, arm, cases, fates, first, first + count)
        if count > 1 or not shortcut:
            _write_results(cases, fates, first, shortcut, results)
        first += count


@step
def _invite(population: Population, arm: Programme, block: Draws, p: int, results: Array) -> None:
    """Who comes, and who would have a false positive, were nobody ill."""
    key, own = block.key[p], block.cohort[p]
    cohort, course = population.cohorts[own], arm.courses[own]
    reach = arm.offered[mark_of(population, cohort, block.other_death[p])]
    enrolled = arm.never == 0 or uniform(key + _NEVER_ATTENDS, 0) >= arm.never
    certain = min(arm.first, arm.after_attended) == 1
    came = True
    for r in range(results.shape[1]):
        results[p, r] = ABSENT
    for r in range(reach):
        if not certain:
            chance = uniform(key + _ATTENDANCE, r)
            again = (came & (chance < arm.after_attended)) | (~came & (chance < arm.after_missed))
            came = again if r else chance < arm.first
        false = False
        for s in range(arm.starts[course + r], arm.starts[course + r + 1]):
            slot = arm.slots[s]
            if slot.false_rate > 0:
                false |= uniform(key + slot.false_positive, 0) < slot.false_rate
        results[p, r] = (came & enrolled) * (NEGATIVE + false)
        if arm.dropout > 0:
            enrolled &= uniform(key + _DROPOUT, r) >= arm.dropout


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
        if found and (shortcut or results[case.person, slot.round] != ABSENT):
            fate.time, fate.mode, fate.round = slot.time, SCREEN, slot.round + 1
            return


@step
def _settle_one(population: Population, arm: Programme, case: Record, fate: Record) -> None:
    """What `_settle_several` does, for the usual person with one case."""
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
def _write_results(cases: Array, fates: Array, first: int, shortcut: bool, results: Array) -> None:
    person, reach = cases[first].person, fates[first].reach
    if shortcut:
        for r in range(reach):
            results[person, r] = NEGATIVE
    for r in range(np.int64(reach), results.shape[1]):
        results[person, r] = ABSENT
    for k in range(first, first + cases[first].count):
        fate = fates[k]
        for r in range(fate.first, min(fate.round, reach)):
            if results[person, r] != ABSENT:
                results[person, r] = max(results[person, r], MISSED)
        if fate.mode == SCREEN:
            results[person, fate.round - 1] = FOUND
