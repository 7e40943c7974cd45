"""The last step of both engines: add a block of lives to a few histograms and sums.

Each case falls in one *class*, by its outcome in this arm and in the first. Counts of classes,
and of pairs of classes within a person, give every total and every variance in `measures.py`.
"""

from typing import NamedTuple

import numpy as np

from sojourn.microsim.clock import FOR_LIFE
from sojourn.microsim.compiled.compiler import kernel, step
from sojourn.microsim.compiled.population import Population
from sojourn.microsim.records import (
    ABSENT,
    CLINICAL,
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

# A class is (whether late, kind, outcome in the first arm: none, early or late). The kinds are the
# modes of diagnosis, with overdiagnosed cases taken out of `SCREEN`, and interval cases out of
# `CLINICAL`. Where a case's set of stages is known, the first of the three is left off.
OVERDIAGNOSED, INTERVAL = 4, 5
CLASS_SHAPE = (2, 6, 3)
_HALF = 18
# Sums take turns among lanes, so that each addition need not wait for the one before.
_LANES = 4
# What pairs need of a case.
BRIEF = record(
    lead="f8",
    round="u2",
    first="u2",
    start="u2",
    last="u2",
    stage="u2",
    stratum="u1",
    later="u1",
    kind="u1",
    mode="u1",
    repeated="?",
)


class Census(NamedTuple):
    """Everyone, as if no disease killed: the same in every arm."""

    lives: Array  # by stratum and lane: people, other-cause deaths, ticks lived and their squares
    healthy: Array  # people without a case, by the mark of their death


class Tally(NamedTuple):
    """One arm. The first axis is the stratum; pairs are of two cases in one person.

    A case is counted under its set of stages, and a pair under the set that its cases share.
    """

    classes: Array  # by disease, round, set and class
    pairs: Array  # by set, class and class
    round_pairs: Array  # of the same mode and round: by round, set and mode or `INTERVAL`
    lead: Array  # by disease and set: the sum, and the sum of squares
    lead_pairs: Array  # by set: the sum of products, and of sums
    deaths: Array  # by disease then all, death in this arm, and death in the first
    life: Array  # changes to the census's last three; ticks gained, their squares, people who gain
    results: Array  # by round and result
    visits: Array  # of a person's screens, and false positives: sum, squares, people with any
    runs: Array  # the shortcut's cases: by reach, by first and last round ill, and by round found
    removed: Array  # by disease, precursor and round, each then all: sum, squares, people with any


def new_census(population: Population) -> Census:
    """Nobody yet."""
    lives = np.zeros((population.shape[0], _LANES, 4))
    return Census(lives, np.zeros(len(population.calendars.marks), np.int64))


def new_tally(population: Population, rounds: int, precursors: int) -> Tally:
    """Nobody yet. `precursors` is the length of `Scenario.precursors`."""
    (strata, diseases), sets = population.shape, len(population.shared_stage)
    removed = (diseases + 1, precursors, rounds + 2) if precursors > 1 else (0, 0, 0)
    return Tally(
        classes=np.zeros((strata, diseases, rounds + 1, sets, _HALF), np.int64),
        pairs=np.zeros((strata, sets * (diseases > 1), 2 * _HALF, 2 * _HALF), np.int64),
        round_pairs=np.zeros((strata, rounds + 1, sets, CLASS_SHAPE[1]), np.int64),
        lead=np.zeros((strata, diseases, sets, 2)),
        lead_pairs=np.zeros((strata, sets, 2)),
        deaths=np.zeros((strata, diseases + 1, 2, 2)),
        life=np.zeros((strata, 6)),
        results=np.zeros((strata, rounds, len(RESULTS)), np.int64),
        visits=np.zeros((strata, 2, 3), np.int64),
        runs=np.zeros((strata, 4, rounds + 1), np.int64),
        removed=np.zeros((strata, *removed, 3), np.int64),
    )


def add_people(population: Population, block: Draws, census: Census) -> None:
    """Add a block to the census."""
    people = (block.stratum, block.other_death, block.death_mark)
    _take_census(population.follow_up, *people, block.cases, *census)


def add_lives(
    population: Population, block: Draws, lives: Lives, control: Lives, tally: Tally
) -> None:
    """Add a block's lives in one arm. `control` holds their lives in the first."""
    states, screened = population.diseases.states, len(lives.results) > 0
    cases, runs = (lives.cases, lives.fates, control.fates), screened and lives.shortcut
    _add_cases(states, *cases, runs, tally.classes, tally.lead, tally.runs)
    if population.shape[1] > 1:
        briefs, pending = (np.empty(len(block.cases) + 1, kind) for kind in (BRIEF, np.uint32))
        sums = _Pairs(tally.pairs, tally.round_pairs, tally.lead_pairs, tally.runs)
        _add_pairs(states, population.shared_stage, *cases, screened, runs, sums, briefs, pending)
    if population.kills:
        _add_deaths(population.follow_up, *cases, tally.deaths, tally.life)
    if screened and not lives.shortcut:
        counts = np.zeros((2, len(block.key)), np.uint16)
        _add_results(lives.results, block.stratum, tally.results, tally.visits, counts)
    if len(lives.removals):
        own = np.zeros(tally.removed.shape[1:-1], np.int64)
        _add_removals(states, lives.cases, lives.removals, tally.removed, own)


@kernel
def _take_census(
    follow_up: float,
    stratum: Array,
    other_death: Array,
    mark: Array,
    cases: Array,
    lives: Array,
    healthy: Array,
) -> None:
    for p in range(len(stratum)):
        death, s, lane = other_death[p], stratum[p], p & (_LANES - 1)
        lived = min(death, follow_up)
        lives[s, lane, 0] += 1
        lives[s, lane, 1] += death <= follow_up
        lives[s, lane, 2] += lived
        lives[s, lane, 3] += lived * lived
        healthy[mark[p]] += 1
    for k in range(len(cases)):
        healthy[cases[k].death_mark] -= cases[k].place == 0


@kernel
def _add_cases(
    states: Array,
    cases: Array,
    fates: Array,
    controls: Array,
    shortcut: bool,
    classes: Array,
    leads: Array,
    runs: Array,
) -> None:
    """`controls` are the cases' fates in the first arm. `shortcut` counts visits from fates."""
    for k in range(len(cases)):
        case, fate = cases[k], fates[k]
        s, lead, stage = case.stratum, _lead(case, fate), states[fate.state].stage
        classes[s, case.disease, fate.round, stage, _class(states, case, fate, controls[k])] += 1
        leads[s, case.disease, stage, 0] += lead
        leads[s, case.disease, stage, 1] += lead * lead
        if shortcut:
            last = min(fate.round, fate.reach)
            runs[s, 0, fate.reach] += case.place == 0
            runs[s, 1, min(fate.first, last)] += 1
            runs[s, 2, last] += 1
            runs[s, 3, fate.round] += fate.mode == SCREEN


@step
def _class(states: Array, case: Record, fate: Record, control: Record) -> np.uint8:
    kind = fate.mode + (OVERDIAGNOSED - SCREEN) * ((fate.mode == SCREEN) & ~case.presents)
    kind += (INTERVAL - CLINICAL) * fate.interval
    return np.uint8(3 * kind + (control.mode != UNDIAGNOSED) * (1 + states[control.state].late))


@step
def _lead(case: Record, fate: Record) -> float:
    """The lead time; 0 for a case that has none."""
    lead = min(case.clinical, FOR_LIFE) - min(fate.time, FOR_LIFE)
    return float(lead * ((fate.mode == SCREEN) & case.presents))


class _Pairs(NamedTuple):
    classes: Array
    rounds: Array
    lead: Array
    runs: Array


@kernel
def _add_pairs(
    states: Array,
    shared: Array,
    cases: Array,
    fates: Array,
    controls: Array,
    screened: bool,
    runs: bool,
    sums: _Pairs,
    briefs: Array,
    pending: Array,
) -> None:
    """Count each pair of cases in one person: neighbours, then those two apart, and so on.

    A round counts once however many cancers a person has, so `runs` loses any overlap.
    """
    count = waiting = np.uint32(0)
    for k in range(len(cases)):
        case, fate, brief = cases[k], fates[k], briefs[count]
        later, several, state = case.count - case.place - 1, case.count > 1, states[fate.state]
        brief.kind = _HALF * state.late + _class(states, case, fate, controls[k])
        brief.mode = fate.mode + (INTERVAL - CLINICAL) * fate.interval
        brief.stratum, brief.later = case.stratum, later
        brief.stage, brief.round = state.stage, fate.round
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
            one, other = briefs[i], briefs[i + gap]
            kept = np.uint32(kept + (one.later > gap))
            s, stage, mode = one.stratum, shared[one.stage, other.stage], one.mode
            together = (mode == other.mode) & (one.round == other.round)
            sums.classes[s, stage, one.kind, other.kind] += 1
            sums.rounds[s, one.round, stage, mode] += together
            if screened:
                lead, more = one.lead, other.lead
                sums.lead[s, stage, 0] += lead * more
                sums.lead[s, stage, 1] += (lead + more) * ((lead > 0) & (more > 0))
            if runs and max(one.first, other.first) < min(one.last, other.last):
                sooner, last = (one, other) if one.first <= other.first else (other, one)
                sums.runs[s, 1, last.start] -= 1
                last.start = max(last.start, min(sooner.last, last.last))
                sums.runs[s, 1, last.start] += 1
                if together and mode == SCREEN and not other.repeated:
                    other.repeated = True
                    sums.runs[s, 3, one.round] -= 1
        waiting, gap = kept, np.uint32(gap + 1)


@kernel
def _add_deaths(
    follow_up: float, cases: Array, fates: Array, controls: Array, deaths: Array, life: Array
) -> None:
    death = control_death = np.inf
    for k in range(len(cases)):
        case, fate, control = cases[k], fates[k], controls[k]
        s = case.stratum
        deaths[s, case.disease, np.uint8(fate.killed), np.uint8(control.killed)] += 1
        death = fate.fatal if fate.killed else death
        control_death = control.fatal if control.killed else control_death
        if (case.place + 1 == case.count) & (min(death, control_death) < np.inf):
            unharmed = min(case.other_death, follow_up)
            lived = min(death, unharmed)
            gain = lived - min(control_death, unharmed)
            deaths[s, -1, np.uint8(death < np.inf), np.uint8(control_death < np.inf)] += 1
            life[s, 0] -= (death < np.inf) & (case.other_death <= follow_up)
            life[s, 1] += lived - unharmed
            life[s, 2] += lived * lived - unharmed * unharmed
            life[s, 3] += gain
            life[s, 4] += gain * gain
            life[s, 5] += gain != 0
            death = control_death = np.inf


@kernel
def _add_removals(states: Array, cases: Array, removals: Array, sums: Array, own: Array) -> None:
    """`own` holds one person's count so far in each cell. One more adds 2 n + 1 to a square."""
    first = 0
    for end in range(1, len(removals) + 1):
        case = cases[removals[first].case]
        if end < len(removals) and cases[removals[end].case].person == case.person:
            continue
        for counting in (True, False):
            for k in range(first, end):
                removal = removals[k]
                for totals in range(8):
                    d = len(own) - 1 if totals & 1 else np.int64(cases[removal.case].disease)
                    p = own.shape[1] - 1 if totals & 2 else np.int64(states[removal.state].label)
                    r = own.shape[2] - 1 if totals & 4 else np.int64(removal.round)
                    if counting:
                        sums[case.stratum, d, p, r, 0] += 1
                        sums[case.stratum, d, p, r, 1] += 2 * own[d, p, r] + 1
                        sums[case.stratum, d, p, r, 2] += own[d, p, r] == 0
                    own[d, p, r] = (own[d, p, r] + 1) * counting
        first = end


@kernel
def _add_results(results: Array, strata: Array, sums: Array, visits: Array, counts: Array) -> None:
    """Count the visits of a block, in loops that compile to vector instructions."""
    for r in range(len(results)):
        row = results[r]
        for p in range(len(row)):
            counts[0, p] += row[p] != ABSENT
            counts[1, p] += row[p] == FALSE_POSITIVE
        for s in range(len(sums)):
            for result in range(ABSENT + 1, len(RESULTS)):
                total = np.uint32(0)
                for p in range(len(row)):
                    total = np.uint32(
                        total + ((row[p] == np.uint8(result)) & (strata[p] == np.uint8(s)))
                    )
                sums[s, r, result] += total
    for s in range(len(sums)):
        for k in range(2):
            whole = squares = some = np.int64(0)
            for p in range(len(strata)):
                count = np.int64(counts[k, p] * (strata[p] == np.uint8(s)))
                whole, squares, some = whole + count, squares + count * count, some + (count > 0)
            visits[s, k, 0] += whole
            visits[s, k, 1] += squares
            visits[s, k, 2] += some
