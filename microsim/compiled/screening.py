"""How each lesion ends, were it the person's only one: the fate of its case, so far."""

import math

import numpy as np

from sojourn.microsim.clock import YEAR
from sojourn.microsim.compiled.kernels import kernel, look_up, mark_of, uniform
from sojourn.microsim.compiled.lesions import history_stream, next_onset
from sojourn.microsim.compiled.population import Calendars
from sojourn.microsim.compiled.programme import BY_GENERATION, KNOWN, Screens
from sojourn.microsim.quantiles import Tables
from sojourn.microsim.randomness import EXPOSURE
from sojourn.microsim.records import (
    ABSENT,
    CLINICAL,
    INCIDENTAL,
    REGRESSED,
    REMOVED,
    SCREEN,
    Array,
    record,
)

# A lesion that ended in health, and was there from round `first` + 1 to round `round`.
EPISODE = record(time="f8", case="u4", state="u4", round="u2", first="u2", removed="?")


@kernel
def leave_alone(offered: Array, cases: Array, fates: Array) -> None:
    """The end of each lesion if nothing finds it, and the person lives long enough."""
    for k in range(len(cases)):
        case = cases[k]
        fate = fates[case.number]
        fate.time, fate.state = case.end, case.state
        fate.mode = REGRESSED if case.end < case.clinical else CLINICAL
        fate.first, fate.round = offered[case.onset_mark], offered[case.end_mark]
        fate.reach, fate.fatal = offered[case.death_mark], math.inf
        fate.killed = fate.progressed = False


@kernel
def find_by_chance(
    rates: Array,
    offered: Array,
    cohorts: Array,
    calendars: Calendars,
    follow_up: float,
    cases: Array,
    stays: Array,
    fates: Array,
) -> None:
    """Incidental detection, when its hazard from entry on has added up to the lesion's draw."""
    for k in range(len(cases)):
        case = cases[k]
        exposure = -math.log(uniform(history_stream(case), EXPOSURE))
        start, place = max(case.onset, 0.0), np.int64(case.path)
        while start < min(case.end, case.other_death, follow_up + 1):
            stay = stays[place]
            rate, end = rates[stay.state], max(stay.end, start)
            if rate > 0:
                time = start + np.ceil(exposure / rate * YEAR)
                if time < end:
                    fate = fates[case.number]
                    fate.time, fate.mode, fate.state = time, INCIDENTAL, stay.state
                    fate.round = offered[mark_of(calendars, cohorts[case.cohort], time)]
                    break
                exposure = max(exposure - rate * (end - start) / YEAR, 0.0)
            start, place = end, place + 1


@kernel
def screen(
    arm: Screens,
    states: Array,
    cases: Array,
    stays: Array,
    shortcut: bool,
    results: Array,
    fates: Array,
) -> None:
    """The first screen that the person attends and that finds the lesion, if any does."""
    courses, starts, slots, sensitivities, generations, tables = arm
    for k in range(len(cases)):
        case = cases[k]
        fate, course, place = fates[case.number], courses[case.cohort], case.path
        for s in range(starts[course + fate.first], starts[course + min(fate.round, fate.reach)]):
            slot = slots[s]
            place = np.uint32(place + (stays[place].end <= slot.time))
            while stays[place].end <= slot.time:
                place = np.uint32(place + 1)
            sensitivity = sensitivities[s, stays[place].column]
            if sensitivity.kind == KNOWN:
                chance = sensitivity.value
            elif sensitivity.kind == BY_GENERATION:
                chance = generations[sensitivity.index + fate.first]
            else:
                progress = (slot.time - case.onset) / (case.clinical - case.onset)
                chance = look_up(tables, sensitivity.index, progress)
            draw = uniform(case.stream + slot.detection, 0)
            if slot.persistence and uniform(case.stream + slot.persistent, 0) < slot.persistence:
                draw = uniform(case.stream + slot.persistent, 1)
            if draw < chance and (shortcut or results[slot.round, case.person] != ABSENT):
                fate.time, fate.round, fate.state = slot.time, slot.round + 1, stays[place].state
                fate.mode = REMOVED if states[fate.state].precursor else SCREEN
                break


@kernel
def recover(
    tables: Tables,
    graphs: Array,
    cohorts: Array,
    follow_up: float,
    cases: Array,
    fates: Array,
    latest: Array,
    again: Array,
    episodes: Array,
) -> tuple[int, int]:
    """Copy each case to `latest`, and if it is healthy again to `again` with its next onset.

    Returns the numbers of records in `again`, and in `episodes`.
    """
    count = ended = 0
    for k in range(len(cases)):
        fate = fates[cases[k].number]
        latest[cases[k].number] = cases[k]
        if fate.mode < REMOVED:
            continue
        again[count] = cases[k]
        case, episode = again[count], episodes[ended]
        episode.time, episode.case, episode.state = fate.time, case.number, fate.state
        episode.round, episode.first, episode.removed = fate.round, fate.first, fate.mode == REMOVED
        ended += fate.first < min(fate.round, fate.reach)
        limit = min(case.other_death, follow_up + 1)
        if fate.time < limit:
            disease = graphs[case.stratum, case.disease]
            next_onset(tables, disease, cohorts[case.cohort].entry, case, fate.time)
            count += case.onset < limit
        fate.time, fate.mode, fate.first, fate.round = math.inf, CLINICAL, fate.reach, fate.reach
    return count, ended
