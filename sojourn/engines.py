"""One door to the three engines, and the checks on the options that they share."""

from collections.abc import Callable
from numbers import Real
from typing import Any

from scenarios import limits
from scenarios.errors import InputError, suggest
from scenarios.outcomes import Estimates
from scenarios.scenario import Scenario

ENGINES = ("fast", "simpy", "analytic")

Progress = Callable[[int, int], None]


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """An option that must be a whole number; 1e6 is one."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} is {value!r}; give a whole number")
    if not least <= float(value) <= most or value % 1:
        raise InputError(f"{name} is {value}; give a whole number from {least:,} to {most:,}")
    return int(value)  # type: ignore[call-overload, no-any-return]


def checked_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1)


def checked_jobs(jobs: Any) -> int | None:
    """The number of cores; None, or joblib's -1, for all."""
    return None if jobs in (None, -1) else whole_number("jobs", jobs, 1, 1_024)


def resized(scenario: Scenario, size: float | None) -> Scenario:
    """The scenario with another size, so that a result records the size that was run."""
    if size is None:
        return scenario
    return scenario.replace({"population.size": whole_number("size", size, 1, limits.SIZE)})


def estimate(
    scenario: Scenario,
    engine: str,
    *,
    seed: int = 1,
    jobs: int | None = None,
    curves: bool = False,
    people: bool = False,
    progress: Progress | None = None,
) -> Estimates:
    """Run an engine. Whatever it refuses is reported against the scenario's file."""
    if engine not in ENGINES:
        raise InputError(f"unknown engine {engine!r}; {suggest(engine, ENGINES)}")
    seed, jobs = checked_seed(seed), checked_jobs(jobs)
    try:
        if engine == "analytic":
            from analytic.solver import solve

            return solve(scenario, curves=curves)
        from microsim.simulation import simulate

        return simulate(
            scenario,
            engine=str(engine),
            seed=seed,
            jobs=jobs,
            curves=curves,
            people=people,
            progress=progress,
        )
    except InputError as error:
        if not scenario.origin or str(error).startswith(scenario.origin):
            raise
        raise InputError(f"{scenario.origin}: {error}") from None
