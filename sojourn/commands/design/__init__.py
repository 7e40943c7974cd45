"""Designing a screening trial."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sojourn.commands.design import planning
from sojourn.commands.design.assurance import DrawSource, assure, read_draws
from sojourn.commands.design.findings import Findings
from sojourn.commands.design.planning import Outlook, Plan
from sojourn.commands.design.protocol import Protocol
from sojourn.commands.design.schedules import compare
from sojourn.commands.engines import Progress, resized
from sojourn.results.design import DesignResult
from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.loading import Source, load
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.options import checked_jobs, checked_seed, whole_number
from sojourn.scenarios.plausibility import require_enrolment

__all__ = ["design"]

_UNKNOWNS = ("size", "power", "follow_up")
_MOST_REPLICATES = 10**7


def design(
    scenario: Source,
    *,
    solve: str | None = None,
    size: float | None = None,
    follow_up: float | None = None,
    replicates: int = 0,
    intended_effect: bool = False,
    screens: Sequence[float] = (),
    intervals: Sequence[float] = (),
    follow_ups: Sequence[float] = (),
    draws: DrawSource | None = None,
    seed: int = 1,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> DesignResult:
    """The size, power or shortest follow-up of the trial in a scenario's `[trial]` table.

    `solve` is "size", "power" or "follow_up"; by default the power if `size` is given, and else
    the size. `size` (both arms together) and `follow_up` stand in for the scenario's.

    `replicates` simulates so many trials. `intended_effect` adds the analysis of the ever-positive.
    Any of `screens`, `intervals` and `follow_ups` adds a table of designs. `draws`, from a fit or
    a table with a column for each dotted path, adds the assurance.
    """
    loaded = resized(load(scenario), size)
    require_enrolment(loaded)
    unknown = _unknown(solve, size, follow_up)
    follow_up = None if follow_up is None else _years("follow_up", follow_up)
    replicates = whole_number("replicates", replicates, 0, _MOST_REPLICATES)
    seed, jobs = checked_seed(seed), checked_jobs(jobs)
    grid = (
        sorted({whole_number("screens", n, 1, limits.SCREENS) for n in _several(screens)}),
        sorted({_years("intervals", gap) for gap in _several(intervals)}),
        sorted({_years("follow_ups", years) for years in _several(follow_ups)}),
    )
    drawn, notes = (None, ()) if draws is None else read_draws(loaded, draws)
    designs = by_draw = None
    try:
        protocol = Protocol.of(loaded)
        findings = Findings(_plan(loaded, protocol, unknown, follow_up, any(grid)))
        if intended_effect or replicates:
            _simulate(findings, intended_effect, replicates, seed, jobs, progress)
        if any(grid):
            designs = compare(protocol, *grid, progress)
        if drawn is not None:
            assurance = assure(loaded, findings.outlook.follow_up, drawn, jobs, progress)
            by_draw = findings.add_assurance(assurance)
    except InputError as error:
        if not loaded.origin or str(error).startswith(loaded.origin):
            raise
        raise InputError(f"{loaded.origin}: {error}") from None
    values, simulated = findings.values, intended_effect or replicates
    return DesignResult(
        table=pd.DataFrame({"quantity": list(values), "value": map(float, values.values())}),
        answer=findings.answer(),
        assumptions=(*findings.assumptions, *(designs.assumptions if designs else ())),
        by_size=pd.DataFrame(findings.by_size),
        by_follow_up=findings.by_follow_up(),
        designs=designs.table if designs else None,
        by_draw=by_draw,
        scenario=loaded,
        engine="fast" if simulated else "analytic",
        seed=seed if simulated else None,
        warnings=tuple(
            dict.fromkeys([*notes, *findings.notes, *(designs.notes if designs else ())])
        ),
    )._warned()


def _unknown(solve: str | None, size: float | None, follow_up: float | None) -> str:
    if solve is None:
        return "size" if size is None else "power"
    unknown = str(solve).replace("-", "_")
    if unknown not in _UNKNOWNS:
        raise InputError(f"cannot solve for {solve!r:.40}; {suggest(solve, _UNKNOWNS)}")
    if {"size": size, "follow_up": follow_up}.get(unknown) is not None:
        raise InputError(f"{unknown} is both given and to be solved for; leave out one of the two")
    return unknown


def _several(given: Any) -> Iterable[Any]:
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else given


def _years(name: str, value: Any) -> float:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not number or not 1e-3 <= value <= limits.YEARS:
        raise InputError(f"{name} is {value!s:.40}; give years from 0.001 to {limits.YEARS:,}")
    return float(value)


def _plan(
    scenario: Scenario, protocol: Protocol, unknown: str, follow_up: float | None, compared: bool
) -> Plan:
    if unknown == "follow_up":
        return planning.for_follow_up(protocol, scenario.population.size)
    follow_up = follow_up or scenario.population.follow_up
    if follow_up is None:
        raise InputError(
            "population.follow_up: is missing, and a trial needs an end; add it, give "
            "--follow-up, or use --solve follow-up"
        )
    outlook = Outlook.at(protocol, follow_up)
    # A table of designs is of most use when the scenario's own has no size, so that is no error.
    if unknown == "power" or (compared and np.isinf(outlook.signal.controls())):
        return planning.for_power(outlook, scenario.population.size)
    return planning.for_size(outlook)


def _simulate(
    findings: Findings,
    intended_effect: bool,
    replicates: int,
    seed: int,
    jobs: int | None,
    progress: Progress | None,
) -> None:
    # These bring in the compiler, which a plain design does without.
    from sojourn.commands.design.intended import check_stored_specimens, ever_positive
    from sojourn.commands.design.replicates import Trials, replicate

    plan, outlook = findings.plan, findings.outlook
    if intended_effect:
        check_stored_specimens(outlook.protocol)
    trials = Trials(outlook.protocol, outlook.follow_up, seed)
    if intended_effect:
        findings.add_intended_effect(ever_positive(trials, float(outlook.signal.effect)))
    if replicates:
        sizes = (plan.controls, plan.screened)
        findings.add_replicates(
            replicate(trials, sizes, replicates, intended_effect, jobs, progress)
        )
