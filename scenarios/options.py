"""Checks on the options that every layer takes. They import nothing heavy."""

from numbers import Real
from typing import Any

from sojourn.scenarios.errors import InputError


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """An option that must be a whole number; 1e6 is one."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and least <= value <= most and value % 1 == 0):
        shown = str(value) if real else repr(value)
        raise InputError(f"{name} is {shown:.40}; give a whole number from {least:,} to {most:,}")
    return int(value)


def checked_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1)


def checked_jobs(jobs: Any) -> int | None:
    """The number of cores; None, or joblib's -1, for all."""
    return None if jobs in (None, -1) else whole_number("jobs", jobs, 1, 1_024)
