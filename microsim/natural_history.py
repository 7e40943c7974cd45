"""The first step of both engines: draw enrolled people, and their diseases as if never screened.

The work is a series of short passes, each of which keeps only what the next needs. They keep a
row by moving a cursor and not by a branch, which the processor would often guess wrongly.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn.microsim import randomness
from sojourn.microsim.compiled.kernels import (
    STEP,
    kernel,
    look_up,
    mark_of,
    mix,
    piece_at,
    rounded_up,
    step,
    uniform,
    unit,
    waiting_time,
)
from sojourn.microsim.compiled.population import Population
from sojourn.microsim.records import CASE, Array, Draws, Record, record
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.scenario import Scenario

# Places in a disease's sequence of random numbers. Each attempt at enrolment takes the next eight.
_ONSET, _INDOLENT, _TO_LATE, _TO_CLINICAL, _LATE_TO_CLINICAL, _SURVIVAL, _EXPOSURE = range(7)
_ATTEMPTS = 30_000
_COHORT = np.uint64(randomness.COHORT)
_FIRST_ONSET = record(time="f8", person="u4", disease="u4")
_KEPT, _DROPPED, _REFUSED = 1, 0, -1


class _Space(NamedTuple):
    """Working space, since kernels allocate nothing."""

    values: Array
    people: Array
    onsets: Array
    ordered: Array


class Drawer:
    """Draws blocks of up to `size` people. Each block overwrites the one before."""

    def __init__(self, scenario: Scenario, population: Population, seed: int, size: int) -> None:
        self._scenario, self._population = scenario, population
        self._seed = np.uint64(randomness.stream("seed", seed))
        most = size * len(scenario.diseases) + 1
        onsets, ordered = np.empty((2, most), _FIRST_ONSET)
        self._space = _Space(np.empty(size), np.empty(size + 1, np.uint32), onsets, ordered)
        self._block = Draws(
            np.empty(size, np.uint64),
            np.zeros(size, np.uint32),
            np.zeros(size, np.uint8),
            np.empty(size),
            np.empty(size, np.uint32),
            np.empty(size, np.bool_),
            np.empty(most, CASE),
        )

    def draw(self, start: int, stop: int) -> Draws:
        *people, cases = self._block
        block = Draws._make([*(column[: stop - start] for column in people), cases])
        count = _draw(self._population, self._seed, start, block, self._space)
        if count < 0:
            disease = self._scenario.diseases[cases[0]["disease"]]
            age = self._scenario.cohorts[cases[0]["cohort"]].entry_age
            raise InputError(
                f"disease.{disease}: almost nobody can be enrolled at age {age:g}, because over "
                "99.9% have had a clinical diagnosis by then; check onset and entry_age"
            )
        if self._population.kills and len(self._scenario.diseases) > 1:
            _compete(self._population, block, count)
        return block._replace(cases=cases[:count])


@kernel
def _draw(population: Population, seed: np.uint64, start: int, block: Draws, space: _Space) -> int:
    _draw_people(population, seed, start, block)
    count, several = 0, len(population.streams) > 1
    for d in range(len(population.streams)):
        count = _find_onsets(population, block, space, d, count)
    if several:
        _sort_by_person(space, len(block.key), count)
    count = _draw_cases(population, block, space.ordered if several else space.onsets, count)
    _place_cases(population, block, count)
    return count


@step
def _draw_people(population: Population, seed: np.uint64, start: int, block: Draws) -> None:
    tables, key, death = population.tables, block.key, block.other_death
    for p in range(len(key)):
        key[p] = mix(seed + np.uint64(start + p) * STEP)
    if len(population.cohorts) == 1:
        for p in range(len(key)):
            death[p] = unit(key[p])
        only = population.cohorts[0]
        mortality, alive, entry = only.mortality, only.alive, only.entry
        for p in range(len(key)):
            death[p] = max(waiting_time(tables, mortality, death[p] * alive) - entry, 1.0)
    else:
        for p in range(len(key)):
            death[p] = uniform(key[p] + _COHORT, 0)
        for p in range(len(key)):
            own = np.uint32(tables.pieces[piece_at(tables, population.cohort_table, death[p]), 2])
            block.cohort[p], block.stratum[p] = own, population.cohorts[own].stratum
        for p in range(len(key)):
            cohort = population.cohorts[block.cohort[p]]
            age = waiting_time(tables, cohort.mortality, unit(key[p]) * cohort.alive)
            death[p] = max(age - cohort.entry, 1.0)
    for p in range(len(key)):
        block.death_mark[p] = mark_of(population, population.cohorts[block.cohort[p]], death[p])


@step
def _find_onsets(population: Population, block: Draws, space: _Space, d: int, count: int) -> int:
    """Add to `space.onsets` the first attempts at one disease that come in time to matter."""
    values, people = space.values, space.people
    stream, spared = population.streams[d], population.spared[d]
    for p in range(len(block.key)):
        values[p] = uniform(block.key[p] + stream, _ONSET)
    drawn = np.uint32(0)
    for p in range(len(block.key)):
        people[drawn] = p
        drawn = np.uint32(drawn + (values[p] >= spared[block.cohort[p]]))
    for k in range(drawn):
        person = people[k]
        cohort = population.cohorts[block.cohort[person]]
        table = population.diseases[cohort.stratum, d].onset
        values[person] = waiting_time(population.tables, table, values[person]) - cohort.entry
    kept = np.uint32(count)
    for k in range(drawn):
        person, onset = people[k], space.onsets[kept]
        time, limit = values[person], min(block.other_death[person], population.follow_up + 1)
        onset.time, onset.person, onset.disease = time, person, d
        kept = np.uint32(kept + (time < limit))
    return int(kept)


@step
def _sort_by_person(space: _Space, people: int, count: int) -> None:
    """A counting sort from `onsets` to `ordered`."""
    places = space.people
    for p in range(people + 1):
        places[p] = 0
    for k in range(count):
        places[space.onsets[k].person + 1] += 1
    total = 0
    for p in range(people):
        total += places[p]
        places[p] = total
    for k in range(count):
        onset = space.onsets[k]
        space.ordered[places[onset.person]] = onset
        places[onset.person] += 1


@step
def _draw_cases(population: Population, block: Draws, onsets: Array, drawn: int) -> int:
    count = np.uint32(0)
    for k in range(drawn):
        first, case = onsets[k], block.cases[count]
        case.person, case.disease = first.person, first.disease
        case.cohort = block.cohort[first.person]
        case.other_death = block.other_death[first.person]
        case.stream = block.key[first.person] + population.streams[first.disease]
        limit = min(case.other_death, population.follow_up + 1)
        verdict = _enrol(population, case, first.time, limit)
        if verdict == _REFUSED:
            block.cases[0].disease, block.cases[0].cohort = case.disease, case.cohort
            return -1
        count = np.uint32(count + verdict)
    return int(count)


@step
def _enrol(population: Population, case: Record, onset: float, limit: float) -> int:
    """Draw a history again until it has no diagnosis by entry; keep it if onset is in time."""
    tables, cohort = population.tables, population.cohorts[case.cohort]
    disease = population.diseases[cohort.stratum, case.disease]
    stream = case.stream
    for _ in range(_ATTEMPTS):
        if not onset < limit:
            return _DROPPED
        _draw_stages(population, disease, case, stream, onset)
        if case.clinical > 0:
            case.fatal_early = case.fatal_late = math.inf
            if disease.kills:
                chance = uniform(stream, _SURVIVAL)
                early = waiting_time(tables, disease.early_survival, chance)
                late = waiting_time(tables, disease.late_survival, chance)
                case.fatal_early, case.fatal_late = case.clinical + early, case.clinical + late
            case.exposure = -math.log(uniform(stream, _EXPOSURE)) if population.incidental else 1.0
            return _KEPT
        stream += np.uint64(8) * STEP
        onset = waiting_time(tables, disease.onset, uniform(stream, _ONSET)) - cohort.entry
    return _REFUSED


@step
def _draw_stages(
    population: Population, disease: Record, case: Record, stream: np.uint64, onset: float
) -> None:
    tables = population.tables
    to_late = look_up(tables, disease.early_to_late, uniform(stream, _TO_LATE))
    to_clinical = look_up(tables, disease.early_to_clinical, uniform(stream, _TO_CLINICAL))
    in_late = waiting_time(tables, disease.late_to_clinical, uniform(stream, _LATE_TO_CLINICAL))
    # The race is decided before rounding, which would make ties of very short times.
    head_start = tables.offset[disease.early_to_clinical] - tables.offset[disease.early_to_late]
    progresses = to_late < to_clinical + head_start
    case.onset = onset
    if disease.indolent > 0:
        onset += _NEVER_IF[np.uint8(uniform(stream, _INDOLENT) < disease.indolent)]
    late = onset + rounded_up(tables, disease.early_to_late, to_late)
    early = onset + rounded_up(tables, disease.early_to_clinical, to_clinical)
    case.late = late + _NEVER_IF[np.uint8(not progresses)]
    case.clinical = min(case.late + in_late, early + _NEVER_IF[np.uint8(progresses)])


_NEVER_IF = np.array([0.0, math.inf])


@step
def _place_cases(population: Population, block: Draws, count: int) -> None:
    """Place each case on the calendar, and among its person's cases."""
    cases, previous, place = block.cases, -1, 0
    for p in range(len(block.key)):
        block.healthy[p] = True
    for k in range(count):
        case = cases[k]
        cohort = population.cohorts[case.cohort]
        place, previous = (place + 1) * (case.person == previous), case.person
        case.stratum, case.place, case.count = cohort.stratum, place, 1
        case.onset_mark = mark_of(population, cohort, case.onset)
        case.clinical_mark = mark_of(population, cohort, case.clinical)
        case.death_mark = block.death_mark[case.person]
        case.presents = case.clinical < case.other_death
        block.healthy[case.person] = False
    if len(population.streams) > 1:
        following = 0
        for k in range(count - 1, -1, -1):
            case = cases[k]
            case.count = max(following, case.place + 1)
            following = case.count * (case.place > 0)


@kernel
def _compete(population: Population, block: Draws, count: int) -> None:
    """A case would not have presented if another disease would have killed first."""
    cases, first = block.cases, 0
    while first < count:
        end = first + cases[first].count
        death, latest = math.inf, 0.0
        for k in range(first, end):
            death = min(death, _unscreened_death(cases[k]))
            latest = max(latest, cases[k].clinical if cases[k].presents else 0.0)
        if latest > population.follow_up:
            key, spare = block.key[cases[first].person], cases[count]
            spare.cohort = cases[first].cohort
            death = min(death, _any_disease_death(population, key, spare, latest))
        for k in range(first, end):
            cases[k].presents &= cases[k].clinical <= death
        first = end


@step
def _unscreened_death(case: Record) -> float:
    return float(case.fatal_late if case.late < math.inf else case.fatal_early)


@step
def _any_disease_death(population: Population, key: np.uint64, spare: Record, by: float) -> float:
    """Unscreened death from diseases that start before `by`, even after follow-up has ended."""
    cohort = population.cohorts[spare.cohort]
    death = math.inf
    for d in range(len(population.streams)):
        disease = population.diseases[cohort.stratum, d]
        if disease.kills:
            spare.disease, spare.stream = d, key + population.streams[d]
            age = waiting_time(population.tables, disease.onset, uniform(spare.stream, _ONSET))
            if _enrol(population, spare, age - cohort.entry, by) == _KEPT:
                death = min(death, _unscreened_death(spare))
    return death
