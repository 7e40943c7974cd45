"""The small steps that kernels share: random numbers, tables and calendars."""

from typing import TypeVar

import numpy as np

from sojourn.microsim import randomness
from sojourn.microsim.compiled.compiler import step
from sojourn.microsim.compiled.population import CALENDAR_CELLS, Calendars
from sojourn.microsim.quantiles import CELLS, Tables
from sojourn.microsim.records import Record

Number = TypeVar("Number", int, float, np.uint32)

STEP = np.uint64(randomness.STEP)
_FIRST = np.uint64(randomness.FIRST_MULTIPLIER)
_SECOND = np.uint64(randomness.SECOND_MULTIPLIER)


@step
def mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@step
def unit(bits: np.uint64) -> float:
    # Laying the bits into a float between 1 and 2 needs no conversion, which vector units lack.
    between = np.uint64((bits >> np.uint64(12)) | np.uint64(0x3FF << 52)).view(np.float64)
    return float(between - (1 - 2.0**-53))


@step
def uniform(start: np.uint64, n: int) -> float:
    return unit(mix(start + np.uint64(n) * STEP))


@step
def lesser(one: Number, other: Number) -> Number:
    """`min`, which takes numba less time to compile."""
    return one if one < other else other


@step
def greater(one: Number, other: Number) -> Number:
    return one if one > other else other


@step
def advance(count: np.uint32, by: bool) -> np.uint32:
    """A count that stays unsigned, so that numba need not check it for a negative index."""
    return np.uint32(count + by)


@step
def piece_at(tables: Tables, table: int, at: float) -> Record:
    k = tables.guide[np.uint32(table * (CELLS + 1) + np.uint32(at * CELLS))]
    while at >= tables.pieces[k].end:
        k = advance(k, True)
    return tables.pieces[k]


@step
def look_up(tables: Tables, table: int, at: float) -> float:
    piece = piece_at(tables, table, at)
    x = at - piece.start
    square = x * x
    high = piece.c + x * piece.d + square * (piece.e + x * piece.f)
    return float(piece.a + x * piece.b + square * high)


@step
def waiting_time(tables: Tables, table: int, probability: float) -> float:
    return float(tables.offset[table] + greater(np.ceil(look_up(tables, table, probability)), 1.0))


@step
def mark_of(calendars: Calendars, cohort: Record, time: float) -> np.uint32:
    """The place of a time on a cohort's calendar."""
    cell = np.uint32(lesser(greater(time * cohort.scale, 0.0), float(CALENDAR_CELLS)))
    mark: np.uint32 = calendars.guide[cohort.calendar, cell]
    while calendars.marks[mark] < time:
        mark = advance(mark, True)
    return mark
