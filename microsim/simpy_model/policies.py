"""What a screening policy written in Python may know, and what it must answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.arms import SAME_TIME

Result = Literal["absent", "negative", "false_positive", "true_positive"]
# By the codes of `records`. A cancer that the test missed looks like any other negative.
SEEN: tuple[Result, ...] = ("absent", "negative", "false_positive", "negative", "true_positive")


@dataclass(frozen=True, slots=True)
class ScreeningHistory:
    """All that is known of one person. Times are years since entry.

    `times` and `results` have an entry for each round so far, attended or not. `diagnosed` names
    the diseases diagnosed by `now`.
    """

    entry_age: float
    stratum: str
    now: float
    times: tuple[float, ...]
    results: tuple[Result, ...]
    diagnosed: tuple[str, ...]

    @property
    def age(self) -> float:
        return self.entry_age + self.now


Policy = Callable[[ScreeningHistory], float | None]


def next_screen(policy: Policy, history: ScreeningHistory, arm: str) -> float:
    """The policy's answer, checked: years since entry, or infinity for no more screens."""
    answer = policy(history)
    if answer is None:
        return math.inf
    where = f"arm.{arm}.policy"
    if isinstance(answer, bool) or not isinstance(answer, Real) or math.isnan(answer):
        raise InputError(
            f"{where}: returned {answer!r:.60}; return the years from entry to the next screen, "
            "or None for no more"
        )
    time = float(answer)
    if time < 0 or (history.times and time < history.times[-1] + SAME_TIME):
        last = f"the last, at {history.times[-1]:g}" if history.times else "entry"
        raise InputError(
            f"{where}: asked for a screen at {time:g}, which is not after {last}; "
            "return years since entry, such as history.now + 1"
        )
    if time >= 1e100:
        return math.inf
    if len(history.times) == limits.SCREENS:
        raise InputError(
            f"{where}: gave one person more than {limits.SCREENS:,} rounds; "
            "return None when screening should end"
        )
    return max(time, history.now)
