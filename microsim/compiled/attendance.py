"""Who comes to each round, and who would have a false positive, were nobody ill.

Each loop runs over people with no branch, so that it compiles to vector instructions.
"""

import numpy as np

from sojourn.microsim import randomness
from sojourn.microsim.compiled.kernels import kernel, step, uniform
from sojourn.microsim.compiled.programme import Invitations
from sojourn.microsim.records import NEGATIVE, Array

_NEVER_ATTENDS = np.uint64(randomness.NEVER_ATTENDS)
_ATTENDANCE = np.uint64(randomness.ATTENDANCE)
_DROPOUT = np.uint64(randomness.DROPOUT)


@kernel
def invite(
    arm: Invitations,
    offered: Array,
    key: Array,
    cohort: Array,
    death_mark: Array,
    results: Array,
    space: Array,
) -> None:
    """Fill `results`. `space` is for working."""
    size = len(key)
    reach, came, false = space[0], space[1], space[2]
    for p in range(size):
        reach[p], came[p] = offered[death_mark[p]], 1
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
            _false_positives(arm, key, cohort, t, r, false)
            for p in range(size):
                row[p] += false[p] & (row[p] == NEGATIVE)
        if arm.dropout > 0:
            for p in range(size):
                reach[p] *= uniform(key[p] + _DROPOUT, r) >= arm.dropout


@step
def _false_positives(
    arm: Invitations, key: Array, cohort: Array, test: int, round_: int, false: Array
) -> None:
    stream, rate, given = arm.false_streams[test], arm.false_rates[test], arm.given[test, round_]
    cohorts = 0
    for c in range(len(given)):
        cohorts += given[c]
    if cohorts:
        for p in range(len(key)):
            false[p] = uniform(key[p] + stream, round_) < rate
    if cohorts < len(given):
        for p in range(len(key)):
            false[p] &= given[cohort[p]]
