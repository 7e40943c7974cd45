"""Simulated time: whole ticks of 1/32 second, so that sums are exact and ties are real ties."""

import math

import numpy as np

# Divisible by a million, 1,024, 9 and 7: decimals, months and halves all fall on a tick.
YEAR = 1_008_000_000.0
# Later than any event that happens, and earlier than those that never do.
FOR_LIFE = 1e300


def ticks(years: float) -> float:
    """The nearest tick."""
    return float(round(years * YEAR)) if years < math.inf else FOR_LIFE


def incidental_time(
    onset: float, late: float, exposure: float, early_rate: float, late_rate: float
) -> float:
    """When the hazard of incidental detection, from entry on, has added up to `exposure`."""
    start = max(onset, 0.0)
    turn = max(late, start)
    early = early_rate * (turn - start) / YEAR if early_rate > 0 else 0.0
    if exposure < early:
        return start + float(np.ceil(exposure / early_rate * YEAR))
    if late_rate > 0:
        return turn + float(np.ceil((exposure - early) / late_rate * YEAR))
    return math.inf
