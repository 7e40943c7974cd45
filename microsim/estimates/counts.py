"""The last step of both engines: add a block of lives to a few histograms and sums.

Each case falls in one *class*, by its outcome in this arm and in the first. Counts of classes,
and of pairs of classes within a person, give every total and every variance in `measures.py`.
"""

from typing import NamedTuple

import numpy as np

from sojourn.microsim.clock import FOR_LIFE
from sojourn.microsim.compiled.kernels import kernel, step
from sojourn.microsim.compiled.population import Population
from sojourn.microsim.records import (
    ABSENT,
    FALSE_POSITIVE,
    RESULTS,
    SCREEN,
    UNDIAGNOSED,
    Array,
    Draws,
    Lives,
    Record,
    record,
)

# A class is (kind, stage, outcome in the first arm: none, early or late).
# The kinds are the modes of diagnosis, with overdiagnosed cases taken out of `SCREEN`.
OVERDIAGNOSED = 4
CLASS_SHAPE = (5, 2, 3)
CLASSES = 30
# Sums take turns among lanes, so that each addition need not wait for the one before.
_LANES = 4
# What pairs need of a case.
BRIEF = record(
    lead="f8",
    round="u2",
    first="u2",
    start="u2",
    last="u2",
    stratum="u1",
    later="u1",
    kind="u1",
    mode="u1",
    stage="u1",
    repeated="?",
)


class Census(NamedTuple):
    """Everyone, as if no disease killed: the same in every arm."""

    lives: Array  # by stratum and lane: people, other-cause deaths, ticks lived and their squares
    healthy: Array  # people without a case, by the mark of their death


class Tally(NamedTuple):
    """One arm. The first axis is the stratum; pairs are of two cases in one person."""

    classes: Array  # by disease, round and class
    pairs: Array  # by class and class
    round_pairs: Array  # of the same mode and round: by round, mode and number in the late stage
    lead: Array  # by disease and stage: the sum, and the sum of squares
    lead_pairs: Array  # by number in the late stage: the sum of products, and of sums
    deaths: Array  # by disease then all, death in this arm, and death in the first
    life: Array  # changes to the census's last three; ticks gained, their squares, people who gain
    results: Array  # by round and result
    visits: Array  # of a person's screens, and false positives: sum, squares, people with any
    runs: Array  # the shortcut's cases: by reach, by first and last round ill, and by round found


def new_census(population: Population) -> Census:
    lives = np.zeros((len(population.diseases), _LANES, 4))
    return Census(lives, np.zeros(len(population.marks), np.int64))


def new_tally(population: Population, rounds: int) -> Tally:
    strata, diseases = population.diseases.shape
    return Tally(
        classes=np.zeros((strata, diseases, rounds + 1, CLASSES), np.int64),
        pairs=np.zeros((strata, CLASSES, CLASSES), np.int64),
        round_pairs=np.zeros((strata, rounds + 1, 4, 3), np.int64),
        lead=np.zeros((strata, diseases, 2, 2)),
        lead_pairs=np.zeros((strata, 3, 2)),
        deaths=np.zeros((strata, diseases + 1, 2, 2)),
        life=np.zeros((strata, 6)),
        results=np.zeros((strata, rounds, len(RESULTS)), np.int64),
        visits=np.zeros((strata, 2, 3), np.int64),
        runs=np.zeros((strata, 4, rounds + 1), np.int64),
    )


def add_lives(
    population: Population, block: Draws, lives: Lives, control: Lives, tally: Tally
) -> None:
    """Each kernel is compiled only when a scenario first needs it."""
    cases, screened = (block.cases, lives.fates, control.fates), len(lives.results) > 0
    _add_cases(*cases, screened and lives.shortcut, tally)
    if len(population.streams) > 1:
        briefs, pending = (np.empty(len(block.cases) + 1, kind) for kind in (BRIEF, np.uint32))
        _add_pairs(*cases, screened, screened and lives.shortcut, tally, briefs, pending)
    if population.kills:
        _add_deaths(population.follow_up, *cases, tally)
    if screened and not lives.shortcut:
        _add_results(lives.results, block.stratum, tally, np.zeros((2, len(block.key)), np.uint16))


@kernel
def take_census(population: Population, block: Draws, census: Census) -> None:
    for p in range(len(block.key)):
        death, s, lane = block.other_death[p], block.stratum[p], p & (_LANES - 1)
        lived = min(death, population.follow_up)
        census.lives[s, lane, 0] += 1
        census.lives[s, lane, 1] += death <= population.follow_up
        census.lives[s, lane, 2] += lived
        census.lives[s, lane, 3] += lived * lived
        census.healthy[block.death_mark[p]] += block.healthy[p]


@kernel
def _add_cases(cases: Array, fates: Array, controls: Array, runs: bool, tally: Tally) -> None:
    """`controls` are the same cases' fates in the first arm. `runs` counts visits from fates."""
    for k in range(len(cases)):
        case, fate = cases[k], fates[k]
        s, lead = case.stratum, _lead(case, fate)
        tally.classes[s, case.disease, fate.round, _class(case, fate, controls[k])] += 1
        tally.lead[s, case.disease, fate.stage, 0] += lead
        tally.lead[s, case.disease, fate.stage, 1] += lead * lead
        if runs:
            last = min(fate.round, fate.reach)
            tally.runs[s, 0, fate.reach] += case.place == 0
            tally.runs[s, 1, min(fate.first, last)] += 1
            tally.runs[s, 2, last] += 1
            tally.runs[s, 3, fate.round] += fate.mode == SCREEN


@step
def _class(case: Record, fate: Record, control: Record) -> np.uint8:
    kind = fate.mode + (OVERDIAGNOSED - SCREEN) * ((fate.mode == SCREEN) & ~case.presents)
    return np.uint8(6 * kind + 3 * fate.stage + (control.mode != UNDIAGNOSED) * (1 + control.stage))


@step
def _lead(case: Record, fate: Record) -> float:
    """The lead time; 0 for a case that has none."""
    lead = min(case.clinical, FOR_LIFE) - min(fate.time, FOR_LIFE)
    return float(lead * ((fate.mode == SCREEN) & case.presents))


@kernel
def _add_pairs(
    cases: Array,
    fates: Array,
    controls: Array,
    screened: bool,
    runs: bool,
    tally: Tally,
    briefs: Array,
    pending: Array,
) -> None:
    """Count each pair of cases in one person: neighbours, then those two apart, and so on.

    A round counts once however many cancers a person has, so `runs` loses any overlap.
    """
    count = waiting = np.uint32(0)
    for k in range(len(cases)):
        case, fate, brief = cases[k], fates[k], briefs[count]
        later, several = case.count - case.place - 1, case.count > 1
        brief.kind, brief.stratum, brief.later = (
            _class(case, fate, controls[k]),
            case.stratum,
            later,
        )
        brief.mode, brief.stage, brief.round = fate.mode, fate.stage, fate.round
        if screened:
            brief.lead, brief.first, brief.start = _lead(case, fate), fate.first, fate.first
            brief.last, brief.repeated = min(fate.round, fate.reach), False
        pending[waiting] = count
        waiting, count = np.uint32(waiting + (later > 0)), np.uint32(count + several)
    gap = np.uint32(1)
    while waiting:
        kept = np.uint32(0)
        for k in range(waiting):
            i = pending[k]
            pending[kept] = i
            kept = np.uint32(kept + (briefs[i].later > gap))
            _add_pair(briefs[i], briefs[i + gap], screened, runs, tally)
        waiting, gap = kept, np.uint32(gap + 1)


@step
def _add_pair(one: Record, other: Record, screened: bool, runs: bool, tally: Tally) -> None:
    s, late, mode, round_ = one.stratum, one.stage + other.stage, one.mode, one.round
    together = (mode == other.mode) & (round_ == other.round)
    tally.pairs[s, one.kind, other.kind] += 1
    tally.round_pairs[s, round_, mode, late] += together
    if screened:
        lead, more = one.lead, other.lead
        tally.lead_pairs[s, late, 0] += lead * more
        tally.lead_pairs[s, late, 1] += (lead + more) * ((lead > 0) & (more > 0))
    if runs and max(one.first, other.first) < min(one.last, other.last):
        sooner, later = (one, other) if one.first <= other.first else (other, one)
        tally.runs[s, 1, later.start] -= 1
        later.start = max(later.start, min(sooner.last, later.last))
        tally.runs[s, 1, later.start] += 1
        if together and mode == SCREEN and not other.repeated:
            other.repeated = True
            tally.runs[s, 3, round_] -= 1


@kernel
def _add_deaths(
    follow_up: float, cases: Array, fates: Array, controls: Array, tally: Tally
) -> None:
    first = 0
    while first < len(cases):
        end = first + cases[first].count
        _add_death(follow_up, cases, fates, controls, first, end, tally)
        first = end


@step
def _add_death(
    follow_up: float,
    cases: Array,
    fates: Array,
    controls: Array,
    first: int,
    end: int,
    tally: Tally,
) -> None:
    s, other_death = cases[first].stratum, cases[first].other_death
    lived = lived_control = unharmed = min(other_death, follow_up)
    died = died_control = False
    for k in range(first, end):
        case, fate, control = cases[k], fates[k], controls[k]
        tally.deaths[s, case.disease, np.uint8(fate.killed), np.uint8(control.killed)] += 1
        if fate.killed:
            died, lived = True, case.fatal_late if fate.stage else case.fatal_early
        if control.killed:
            died_control = True
            lived_control = case.fatal_late if control.stage else case.fatal_early
    if died or died_control:
        tally.deaths[s, -1, np.uint8(died), np.uint8(died_control)] += 1
        gain = lived - lived_control
        tally.life[s, 0] -= died & (other_death <= follow_up)
        tally.life[s, 1] += lived - unharmed
        tally.life[s, 2] += lived * lived - unharmed * unharmed
        tally.life[s, 3] += gain
        tally.life[s, 4] += gain * gain
        tally.life[s, 5] += gain != 0


@kernel
def _add_results(results: Array, strata: Array, tally: Tally, counts: Array) -> None:
    """Count the visits of a block, in loops that compile to vector instructions."""
    for r in range(len(results)):
        row = results[r]
        for p in range(len(row)):
            counts[0, p] += row[p] != ABSENT
            counts[1, p] += row[p] == FALSE_POSITIVE
        for s in range(len(tally.results)):
            for result in range(ABSENT + 1, len(RESULTS)):
                total = np.uint32(0)
                for p in range(len(row)):
                    total = np.uint32(
                        total + ((row[p] == np.uint8(result)) & (strata[p] == np.uint8(s)))
                    )
                tally.results[s, r, result] += total
    for s in range(len(tally.results)):
        for k in range(2):
            whole = squares = some = np.int64(0)
            for p in range(len(strata)):
                count = np.int64(counts[k, p] * (strata[p] == np.uint8(s)))
                whole, squares, some = whole + count, squares + count * count, some + (count > 0)
            tally.visits[s, k, 0] += whole
            tally.visits[s, k, 1] += squares
            tally.visits[s, k, 2] += some
