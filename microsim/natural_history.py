"""The first step of both engines: draw enrolled people, and the first lesion of each disease.

The work is a series of short passes, each of which keeps only what the next needs. They keep a
row by moving a cursor and not by a branch, which the processor would often guess wrongly.
"""

import math

import numpy as np

from sojourn.microsim import randomness
from sojourn.microsim.compiled import rivals
from sojourn.microsim.compiled.compiler import kernel
from sojourn.microsim.compiled.paths import Paths
from sojourn.microsim.compiled.population import Calendars, Population
from sojourn.microsim.compiled.steps import (
    STEP,
    advance,
    greater,
    lesser,
    mark_of,
    mix,
    piece_at,
    uniform,
    unit,
    waiting_time,
)
from sojourn.microsim.quantiles import Tables
from sojourn.microsim.randomness import ONSET
from sojourn.microsim.records import CASE, Array, Draws, record

_COHORT = np.uint64(randomness.COHORT)
_FIRST_ONSET = record(time="f8", person="u4", disease="u4")


class Drawer:
    """Draws blocks of up to `size` people. Each block overwrites the one before."""

    def __init__(self, population: Population, seed: int, size: int) -> None:
        self._population, self._paths = population, Paths(population)
        self._seed = np.uint64(randomness.stream("seed", seed))
        most = size * population.shape[1] + 1
        self._people = (
            np.empty(size, np.uint64),
            np.zeros(size, np.uint32),
            np.zeros(size, np.uint8),
            np.empty(size),
            np.empty(size, np.uint32),
        )
        self._cases = np.empty(most, CASE)
        self._onsets, self._ordered = np.empty((2, most), _FIRST_ONSET)
        self._values, self._places = np.empty(size), np.empty(size + 1, np.uint32)
        self._spares, self._spare_paths = np.empty(most, CASE), Paths(population)

    def draw(self, start: int, stop: int) -> Draws:
        """The people from number `start` to `stop` - 1."""
        own, people = self._population, [column[: stop - start] for column in self._people]
        key, cohort, stratum, death, mark = people
        graphs, several = own.diseases.graphs, own.shape[1] > 1
        _draw_keys(self._seed, start, key)
        if len(own.cohorts) > 1:
            _draw_cohorts(own.tables, own.cohort_table, own.cohorts, key, cohort, stratum, death)
        _draw_deaths(own.tables, own.cohorts, own.calendars, key, cohort, death, mark)
        onsets, space = self._onsets, (self._values, self._places)
        setting = (own.tables, graphs, own.cohorts, own.follow_up)
        count = _find_onsets(*setting, own.spared, key, cohort, death, *space, onsets)
        if several:
            _sort_by_person(onsets[:count], self._places[: len(key) + 1], self._ordered)
            onsets = self._ordered
        _open_cases(graphs, onsets, key, cohort, stratum, death, mark, self._cases[:count])
        cases, stays = self._paths.draw(self._cases[:count], own.follow_up)
        if several or own.recurs or len(cases) < count:
            _number_cases(cases)
        if several and own.kills:
            count = rivals.open_spares(*setting, key, cases, self._spares)
            spares, _ = self._spare_paths.draw(self._spares[:count], math.inf, math.inf)
            rivals.find_rivals(own.tables, graphs, own.diseases.states, cases, spares)
        return Draws(key, cohort, stratum, death, mark, cases, stays)


@kernel
def _draw_keys(seed: np.uint64, start: int, key: Array) -> None:
    for p in range(len(key)):
        key[p] = mix(seed + np.uint64(start + p) * STEP)


@kernel
def _draw_cohorts(
    tables: Tables,
    table: int,
    cohorts: Array,
    key: Array,
    cohort: Array,
    stratum: Array,
    values: Array,
) -> None:
    for p in range(len(key)):
        values[p] = uniform(key[p] + _COHORT, 0)
    for p in range(len(key)):
        own = np.uint32(piece_at(tables, table, values[p]).a)
        cohort[p], stratum[p] = own, cohorts[own].stratum


@kernel
def _draw_deaths(
    tables: Tables,
    cohorts: Array,
    calendars: Calendars,
    key: Array,
    cohort: Array,
    death: Array,
    mark: Array,
) -> None:
    for p in range(len(key)):
        own = cohorts[cohort[p]]
        age = waiting_time(tables, own.mortality, unit(key[p]) * own.alive)
        death[p] = greater(age - own.entry, 1.0)
    for p in range(len(key)):
        mark[p] = mark_of(calendars, cohorts[cohort[p]], death[p])


@kernel
def _find_onsets(
    tables: Tables,
    graphs: Array,
    cohorts: Array,
    follow_up: float,
    spared: Array,
    key: Array,
    cohort: Array,
    death: Array,
    values: Array,
    people: Array,
    onsets: Array,
) -> int:
    """The first onsets that come in time to matter, disease by disease."""
    kept = np.uint32(0)
    for d in range(len(spared)):
        stream = graphs[0, d].stream
        for p in range(len(key)):
            values[p] = uniform(key[p] + stream, ONSET)
        drawn = np.uint32(0)
        for p in range(len(key)):
            people[drawn] = p
            drawn = advance(drawn, values[p] >= spared[d, cohort[p]])
        for k in range(drawn):
            person = people[k]
            own = cohorts[cohort[person]]
            age = waiting_time(tables, graphs[own.stratum, d].onset, values[person])
            values[person] = age - own.entry
        for k in range(drawn):
            person, onset = people[k], onsets[kept]
            onset.time, onset.person, onset.disease = values[person], person, d
            kept = advance(kept, values[person] < lesser(death[person], follow_up + 1))
    return int(kept)


@kernel
def _sort_by_person(onsets: Array, places: Array, ordered: Array) -> None:
    """A counting sort."""
    for p in range(len(places)):
        places[p] = 0
    for k in range(len(onsets)):
        places[onsets[k].person + 1] += 1
    total = 0
    for p in range(len(places)):
        total += places[p]
        places[p] = total
    for k in range(len(onsets)):
        onset = onsets[k]
        ordered[places[onset.person]] = onset
        places[onset.person] += 1


@kernel
def _open_cases(
    graphs: Array,
    onsets: Array,
    key: Array,
    cohort: Array,
    stratum: Array,
    death: Array,
    mark: Array,
    cases: Array,
) -> None:
    for k in range(len(cases)):
        case, p, d = cases[k], onsets[k].person, onsets[k].disease
        case.person, case.cohort, case.stratum, case.disease = p, cohort[p], stratum[p], d
        case.stream, case.onset = key[p] + graphs[0, d].stream, onsets[k].time
        case.other_death, case.death_mark, case.rival = death[p], mark[p], math.inf
        case.hazard, case.attempt, case.lesions = 0.0, 0, 0
        case.number, case.place, case.count = k, 0, 1


@kernel
def _number_cases(cases: Array) -> None:
    """Place each case in the block, and among its person's cases."""
    previous, place = -1, 0
    for k in range(len(cases)):
        case = cases[k]
        place, previous = (place + 1) * (case.person == previous), case.person
        case.number, case.place = k, place
    following = 0
    for k in range(len(cases) - 1, -1, -1):
        case = cases[k]
        case.count = max(following, case.place + 1)
        following = case.count * (case.place > 0)
