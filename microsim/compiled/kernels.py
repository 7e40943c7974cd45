"""How kernels are compiled and cached, and the small steps that they share."""

from collections.abc import Callable
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from sojourn.microsim import randomness
from sojourn.microsim.compiled.population import CALENDAR_CELLS, Calendars
from sojourn.microsim.quantiles import CELLS, Tables
from sojourn.microsim.records import Record

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so numba's reference counting, which costs time at each call, is off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# `_load_without_compiler` was tried on numba 0.61 and on this. Later releases start slower.
_LAST_TRIED = (0, 68)

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
_VERSION = blake2b(_SOURCES, digest_size=4).hexdigest()


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and keep it on disk if any cache folder is writable."""
    # numba watches only a kernel's own file. A new name keeps it from running stale callees.
    function.__qualname__ += f"_{_VERSION}"
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        compiled.enable_caching()
        if numba.version_info.short <= _LAST_TRIED:
            _load_without_compiler(compiled._cache)
    return cast(Function, compiled)


def _load_without_compiler(cache: Any) -> None:
    """Before loading a kernel numba readies its whole compiler, a fifth of a short run's time."""

    def load(signature: Any, context: Any) -> Any:
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load


def step(function: Function) -> Function:
    """Compile a function into the kernels that call it."""
    compiled = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    return cast(Function, compiled)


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
def piece_at(tables: Tables, table: int, at: float) -> np.uint32:
    piece: np.uint32 = tables.guide[table, np.uint32(at * CELLS)]
    while at >= tables.pieces[piece, 1]:
        piece = np.uint32(piece + 1)
    return piece


@step
def look_up(tables: Tables, table: int, at: float) -> float:
    pieces, k = tables.pieces, piece_at(tables, table, at)
    x = at - pieces[k, 0]
    square = x * x
    high = pieces[k, 4] + x * pieces[k, 5] + square * (pieces[k, 6] + x * pieces[k, 7])
    return float(pieces[k, 2] + x * pieces[k, 3] + square * high)


@step
def rounded_up(tables: Tables, table: int, value: float) -> float:
    return float(tables.offset[table] + max(np.ceil(value), 1.0))


@step
def waiting_time(tables: Tables, table: int, probability: float) -> float:
    return rounded_up(tables, table, look_up(tables, table, probability))


@step
def mark_of(calendars: Calendars, cohort: Record, time: float) -> np.uint32:
    """The place of a time on a cohort's calendar."""
    cell = np.uint32(min(max(time * cohort.scale, 0.0), float(CALENDAR_CELLS)))
    mark: np.uint32 = calendars.guide[cohort.calendar, cell]
    while calendars.marks[mark] < time:
        mark = np.uint32(mark + 1)
    return mark
