"""Compact outcomes of any range of people in one arm, for simulated trials."""

from dataclasses import dataclass

import numpy as np

from sojourn.microsim.clock import FOR_LIFE, YEAR
from sojourn.microsim.compiled.kernels import kernel
from sojourn.microsim.compiled.programme import Programme
from sojourn.microsim.engines import FastEngine, spans
from sojourn.microsim.records import FALSE_POSITIVE, SCREEN, UNDIAGNOSED, Array, Draws
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.model.scenario import Scenario

ALIVE, OTHER_CAUSE = -2, -1


@dataclass(frozen=True)
class Sample:
    """Times are years since entry, and diseases are numbered as in `Scenario.diseases`."""

    # One entry for each person.
    exit: Array  # death or the end of follow-up
    cause: Array  # ALIVE, OTHER_CAUSE or the disease
    first_positive: Array  # the first positive screen, true or false; infinite if none
    # One entry for each diagnosis, in the order of the people.
    person: Array  # a place in the arrays above
    disease: Array
    mode: Array  # SCREEN, CLINICAL or INCIDENTAL of `microsim.records`
    late: Array
    time: Array


class Sampler:
    """A scenario prepared once for the fast engine. Threads may share it, and it can be pickled.

    Person n is the person n of `simulate` with the same seed, and the same in every arm. For
    different people in each arm or replicate, ask for ranges that do not overlap.
    """

    def __init__(self, scenario: Scenario, seed: int = 1) -> None:
        self._engine = FastEngine(scenario, seed)

    def __reduce__(self) -> tuple[type["Sampler"], tuple[Scenario, int]]:
        return Sampler, (self._engine.scenario, self._engine.seed)

    def sample(self, arm: str, start: int, stop: int) -> Sample:
        """People `start` to `stop` - 1."""
        engine, arms = self._engine, list(self._engine.scenario.arm)
        if arm not in arms:
            raise InputError(f"unknown arm {arm!r:.60}; {suggest(arm, arms)}")
        size, number = stop - start, arms.index(arm)
        people = (np.empty(size), np.empty(size, np.int8), np.empty(size))
        kinds = (np.int64, np.uint8, np.uint8, np.bool_, np.float64)
        parts = [tuple(np.empty(0, kind) for kind in kinds)]
        for first, last in spans(0, size, engine.block):
            block = engine.draw(start + first, start + last)
            lives = engine.live(block, number)
            found = tuple(np.empty(len(block.cases) + 1, kind) for kind in kinds)
            count = _describe(
                engine.programmes[number],
                engine.population.follow_up,
                block,
                lives.fates,
                lives.results[:0] if lives.shortcut else lives.results,
                tuple(column[first:last] for column in people),
                found,
            )
            np.add(found[0][:count], first, out=found[0][:count])
            parts.append(tuple(column[:count] for column in found))
        return Sample(*people, *map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _describe(
    arm: Programme,
    follow_up: float,
    block: Draws,
    fates: Array,
    results: Array,
    people: tuple[Array, ...],
    found: tuple[Array, ...],
) -> int:
    exit_, cause, first_positive = people
    person, disease, mode, late, time = found
    end = follow_up if follow_up < FOR_LIFE else np.inf
    for p in range(len(block.key)):
        death = block.other_death[p]
        exit_[p], cause[p] = min(death, end) / YEAR, ALIVE + (death <= follow_up)
        first_positive[p] = np.inf
    for r in range(len(results)):
        for p in range(len(block.key)):
            if results[r, p] == FALSE_POSITIVE:
                slot = arm.slots[arm.starts[arm.courses[block.cohort[p]] + r]]
                first_positive[p] = min(first_positive[p], slot.time / YEAR)
    count = 0
    for k in range(len(fates)):
        case, fate = block.cases[k], fates[k]
        person[count], disease[count] = case.person, case.disease
        mode[count], late[count], time[count] = fate.mode, fate.stage, fate.time / YEAR
        if fate.mode == SCREEN:
            first_positive[case.person] = min(first_positive[case.person], time[count])
        if fate.killed:
            fatal = case.fatal_late if fate.stage else case.fatal_early
            exit_[case.person], cause[case.person] = fatal / YEAR, case.disease
        count += fate.mode != UNDIAGNOSED
    return count
