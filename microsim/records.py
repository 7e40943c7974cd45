"""What passes between the steps of a simulation. Times are ticks since entry.

    histories.draw --Draws--> fast.live or simpy_engine.live --Lives--> tally

A *case* is an onset that comes before other-cause death and by the end of follow-up. Most people
have none, and cost next to nothing after the first step.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Record = Any

# How a case was diagnosed.
UNDIAGNOSED, SCREEN, CLINICAL, INCIDENTAL = range(4)
MODES = ("undiagnosed", "screen_detected", "clinical", "incidental")

# What came of a round. Where one person has two cancers, the higher code stands.
ABSENT, NEGATIVE, FALSE_POSITIVE, MISSED, FOUND = range(5)
RESULTS = ("absent", "true_negative", "false_positive", "false_negative", "true_positive")


def record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


CASE = record(
    stream="u8",  # the person's key plus the disease's stream
    other_death="f8",
    onset="f8",
    late="f8",  # infinite if it would present early, or never progress
    clinical="f8",
    fatal_early="f8",  # death from the disease, by the stage at diagnosis
    fatal_late="f8",
    exposure="f8",  # the cumulative hazard at which it is found incidentally
    person="u4",
    cohort="u2",
    onset_mark="u4",  # places on the cohort's calendar of screens
    clinical_mark="u4",
    death_mark="u4",
    stratum="u1",
    disease="u1",
    count="u1",  # this person's cases, which lie together in the order of the diseases
    place="u1",  # among them, from 0
    presents="?",  # it would be diagnosed in the person's unscreened lifetime
)

FATE = record(
    time="f8",
    round="u2",
    first="u2",  # the rounds before onset; only the fast engine's shortcut reads this and `reach`
    reach="u2",  # the rounds that reached the person
    mode="u1",
    stage="u1",
    killed="?",
    progressed="?",  # found early by a screen, and late before the work-up ended
)


class Draws(NamedTuple):
    """A block of people as they would be without screening, and their cases."""

    key: Array
    cohort: Array
    stratum: Array
    other_death: Array
    death_mark: Array
    healthy: Array  # has no case
    cases: Array


@dataclass(frozen=True)
class Lives:
    """What became of a block of people in one arm.

    `fates` has a record for each case, and `results` a code for each round and person. With
    `shortcut`, everyone attends and nobody has a false positive, so the fates tell all and
    `results` is left unfilled.
    """

    fates: Array
    results: Array
    shortcut: bool = False
    workups: Array | None = None
    waited: Array | None = None
