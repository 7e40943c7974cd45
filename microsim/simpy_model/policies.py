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
    """All that a screening policy may know of one person.

    Parameters
    ----------
    entry_age : float
        The age in years at entry.
    stratum : str
        The person's stratum, or "all" if the scenario has none.
    now : float
        The years since entry at the time of asking.
    times : tuple of float
        The years from entry to each round so far, attended or not.
    results : tuple of str
        For each of those rounds: "absent", "negative", "false_positive" or "true_positive". A
        missed lesion shows as "negative", and a precursor that is found as "true_positive".
    diagnosed : tuple of str
        The diseases diagnosed so far.
    removed : tuple of (int, str), optional
        For each precursor removed so far, the round that found it (from 1) and its stage.

    Examples
    --------
    >>> sojourn.ScreeningHistory(50, "all", 2, (0, 2), ("negative", "absent"), ()).age
    52
    """

    entry_age: float
    stratum: str
    now: float
    times: tuple[float, ...]
    results: tuple[Result, ...]
    diagnosed: tuple[str, ...]
    removed: tuple[tuple[int, str], ...] = ()

    @property
    def age(self) -> float:
        """The person's age in years at the time of asking."""
        return self.entry_age + self.now


Policy = Callable[[ScreeningHistory], float | None]


class PolicyError(Exception):
    """Carries a policy's own error through SimPy, which builds each error anew from its `args`."""


def next_screen(policy: Policy, history: ScreeningHistory, arm: str) -> float:
    """The policy's answer, checked: years since entry, or infinity for no more screens."""
    try:
        answer = policy(history)
    except Exception as error:
        raise PolicyError(error) from None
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
