"""A lesion's path through its graph, were nothing to find it.

These kernels give the same bits as `simpy_model/lesion.py`, which is the one to read first.
"""

import math

import numpy as np

from sojourn.microsim import randomness
from sojourn.microsim.compiled.kernels import kernel, look_up, mark_of, step, uniform, waiting_time
from sojourn.microsim.compiled.population import Calendars, Diseases
from sojourn.microsim.graphs import ATTEMPTS, IGNORED_ONSETS, LESIONS, MOVES
from sojourn.microsim.hazards import AGE_SCALE, HAZARD_SCALE
from sojourn.microsim.quantiles import Tables
from sojourn.microsim.randomness import ONSET, START, SURVIVAL
from sojourn.microsim.records import Array, Record
from sojourn.scenarios.model.history import CLINICAL

_ATTEMPT = np.uint64(randomness.ATTEMPT)
_NEXT_ONSET = np.uint64(randomness.NEXT_ONSET)
_NEXT_LAP = np.uint64(randomness.NEXT_LAP)

# What a kernel returns in place of a count, with the case at fault first in the array.
NOBODY_ENROLLED, ENDLESS_CYCLE, ENDLESS_ONSETS = -1, -2, -3


@step
def history_stream(case: Record) -> np.uint64:
    """The stream of a lesion's path and survival."""
    return np.uint64(case.stream + case.attempt * _ATTEMPT)


@step
def fatal_time(tables: Tables, case: Record, survival: int) -> float:
    """Death from the disease, by a table of survival from the would-be clinical diagnosis."""
    chance = uniform(history_stream(case), SURVIVAL)
    return float(case.clinical + waiting_time(tables, survival, chance))


@kernel
def draw_lesions(
    tables: Tables,
    diseases: Diseases,
    cohorts: Array,
    calendars: Calendars,
    follow_up: float,
    cases: Array,
    stays: Array,
    cursors: Array,
) -> int:
    """Give each case its lesion, and drop those that have none in time.

    `cursors` count the cases done, the cases kept and the stays used. The kernel stops early if
    `stays` may not hold one more path.
    """
    done, kept, used = cursors[0], cursors[1], cursors[2]
    while done < len(cases) and used + MOVES <= len(stays):
        case = cases[done]
        cohort = cohorts[case.cohort]
        limit = min(case.other_death, follow_up + 1)
        end = _first_after(tables, diseases, cohort.entry, case, 0.0, limit, stays, used)
        if end < 0:
            cases[0] = case
            return end
        if end > used:
            case.path, used = used, end
            case.onset_mark = mark_of(calendars, cohort, case.onset)
            case.end_mark = mark_of(calendars, cohort, case.end)
            case.presents = (case.clinical < case.other_death) & (case.clinical <= case.rival)
            if kept < done:
                cases[kept] = case
            kept += 1
        done += 1
    cursors[0], cursors[1], cursors[2] = done, kept, used
    return int(kept)


@step
def _first_after(
    tables: Tables,
    diseases: Diseases,
    entry: float,
    case: Record,
    time: float,
    limit: float,
    stays: Array,
    used: int,
) -> int:
    """Go on to the first lesion that has not regressed by `time`. Returns the stays then used.

    A history with a diagnosis by entry is drawn again. Onsets from `limit` on use no stays.
    """
    disease, first_stream = diseases.graphs[case.stratum, case.disease], case.stream
    while case.onset < limit:
        if case.lesions > LESIONS:
            return ENDLESS_ONSETS
        end = _walk(tables, diseases, entry, case, limit, stays, used)
        if end < 0 or (case.clinical > 0 and (case.end > time or case.end == case.clinical)):
            return end
        if case.clinical > 0:
            next_onset(tables, disease, entry, case, case.end)
        elif case.attempt + 1 == ATTEMPTS:
            return NOBODY_ENROLLED
        else:
            case.stream, case.hazard, case.lesions = first_stream, 0.0, 0
            case.attempt += 1
            chance = uniform(history_stream(case), ONSET)
            case.onset = waiting_time(tables, disease.onset, chance) - entry
    return used


@step
def _walk(
    tables: Tables,
    diseases: Diseases,
    entry: float,
    case: Record,
    limit: float,
    stays: Array,
    used: int,
) -> int:
    """Follow one lesion from its onset, and keep the stays that begin before `limit`."""
    graphs, states, exits = diseases
    stream, time, late = history_stream(case), case.onset, math.inf
    place = graphs[case.stratum, case.disease].start
    if states[place].start < 1:
        chance = uniform(stream, START)
        while chance >= states[place].start:
            place = np.uint32(place - 1)
    for _ in range(MOVES):
        state, target, soonest, offset = states[place], np.int32(-1), math.inf, 0.0
        late = min(late, time if state.late else math.inf)
        for e in range(state.first_exit, state.end_exit):
            way = exits[e]
            point, since = uniform(stream + way.stream, 0), 0.0
            if way.hazard:
                since = time + entry
                if since >= way.last:
                    continue
                hazard = _hazard_by(tables, way.hazard, since) - math.log(point)
                point = hazard / (hazard + HAZARD_SCALE)
            wait = look_up(tables, way.time, point) - since
            # The race is decided before rounding, which would make ties of very short times.
            if wait < soonest + (offset - way.offset):
                target, soonest, offset = way.target, wait, way.offset
        stay, kept = stays[used], time < limit
        time += offset + max(np.ceil(soonest), 1.0)
        stay.end, stay.state, stay.column = time, place, state.column
        used += kept
        case.state = place
        if 0 <= target <= place:
            stream += _NEXT_LAP
            if time >= limit and time + entry > states[target].presents_until:
                target, time = np.int32(-1), math.inf
        if target < 0:
            case.late, case.end = late, time
            case.clinical = time if target == CLINICAL else math.inf
            return int(used)
        place = np.uint32(target)
    return ENDLESS_CYCLE


@step
def _hazard_by(tables: Tables, table: int, age: float) -> float:
    return max(look_up(tables, table, age / (age + AGE_SCALE)), 0.0)


@step
def next_onset(tables: Tables, disease: Record, entry: float, case: Record, healthy: float) -> None:
    """Move a case on to its first onset after the time at which it is healthy again."""
    case.lesions += 1
    case.onset = math.inf
    if healthy + entry < disease.last_onset:
        if case.hazard == 0:
            case.hazard = -math.log(uniform(history_stream(case), ONSET))
        for ignored in range(IGNORED_ONSETS + 1):
            if ignored == IGNORED_ONSETS:
                case.hazard = _hazard_by(tables, disease.onset_hazard, healthy + entry)
            case.stream += _NEXT_ONSET
            case.hazard -= math.log(uniform(history_stream(case), ONSET))
            point = case.hazard / (case.hazard + HAZARD_SCALE)
            case.onset = waiting_time(tables, disease.onset_age, point) - entry
            if case.onset > healthy:
                break
        case.onset = max(case.onset, healthy + 1)


@kernel
def find_rivals(
    tables: Tables,
    diseases: Diseases,
    cohorts: Array,
    follow_up: float,
    keys: Array,
    cases: Array,
    spares: Array,
    stays: Array,
) -> int:
    """A lesion would not have presented if, with no screening, another disease had killed first.

    That disease may begin after follow-up has ended. `spares` and `stays` are for working.
    """
    graphs, states, _ = diseases
    first, spare = 0, spares[0]
    while first < len(cases):
        end, s = first + cases[first].count, cases[first].stratum
        latest = 0.0
        for k in range(first, end):
            case = cases[k]
            if graphs[s, case.disease].recurs:
                latest = case.other_death
            elif case.presents:
                latest = max(latest, case.clinical + 1)
        entry, k = cohorts[cases[first].cohort].entry, first
        soonest, second, cause = math.inf, math.inf, -1
        d = 0 if latest > follow_up else int(cases[k].disease)
        while d < graphs.shape[1]:
            disease, death = graphs[s, d], math.inf
            known = k < end and cases[k].disease == d
            if known and not disease.recurs:
                death = fatal_time(tables, cases[k], states[cases[k].state].survival)
            elif disease.kills:
                stream = keys[cases[first].person] + disease.stream
                onset = waiting_time(tables, disease.onset, uniform(stream, ONSET)) - entry
                spare.stream, spare.onset, spare.stratum, spare.disease = stream, onset, s, d
                spare.hazard, spare.attempt, spare.lesions = 0.0, 0, 0
                used = _first_after(tables, diseases, entry, spare, math.inf, latest, stays, 0)
                if used < 0:
                    spare.cohort = cases[first].cohort
                    cases[0] = spare
                    return used
                if used:
                    death = fatal_time(tables, spare, states[spare.state].survival)
            second = min(second, max(soonest, death))
            if death < soonest:
                soonest, cause = death, d
            k += known
            if latest > follow_up:
                d += 1
            else:
                d = int(cases[k].disease) if k < end else graphs.shape[1]
        for k in range(first, end):
            case = cases[k]
            case.rival = second if case.disease == cause else soonest
            case.presents &= case.clinical <= case.rival
        first = end
    return len(cases)
