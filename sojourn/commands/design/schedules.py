"""The table of designs, over the number of screens, their interval and the follow-up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn.commands.design.exact import expect
from sojourn.commands.design.formulas import screened_size, two_proportions
from sojourn.commands.design.protocol import Protocol
from sojourn.commands.engines import Progress
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.arms import SAME_TIME, Schedule
from sojourn.scenarios.parts import Floats

_MOST_SCHEDULES = 1_000
_MOST_DESIGNS = 20_000


@dataclass(frozen=True)
class Designs:
    table: pd.DataFrame
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]


def compare(
    protocol: Protocol,
    screens: Sequence[int],
    intervals: Sequence[float],
    follow_ups: Sequence[float],
    progress: Progress | None = None,
) -> Designs:
    """A row for each design whose follow-up ends after its last screen."""
    arms = _rescheduled_arms(protocol) if screens or intervals else []
    schedules = _schedules(protocol, screens, intervals)
    if len(schedules) > _MOST_SCHEDULES or len(schedules) * len(follow_ups) > _MOST_DESIGNS:
        raise InputError(
            f"the table is too large; the limits are {_MOST_SCHEDULES:,} schedules and "
            f"{_MOST_DESIGNS:,} designs"
        )
    notes: list[str] = []
    parts, dropped = [], 0
    for done, times in enumerate(schedules, 1):
        own = _with_screens(protocol, arms, times) if arms else protocol
        years = follow_ups or range(1, math.floor(own.longest() + SAME_TIME) + 1)
        after = [float(year) for year in years if year > own.last_screen + SAME_TIME]
        dropped += len(follow_ups) - len(after) if follow_ups else not after
        if after:
            rows, doubts = _rows(own, times, after)
            parts.append(rows)
            notes += doubts
        if progress:
            progress(done, len(schedules))
    if not parts:
        raise InputError("no follow-up in the table ends after the last screen; give longer ones")
    if dropped:
        notes.append(f"designs whose follow-up ends by the last screen are left out ({dropped})")
    table = pd.concat(parts, ignore_index=True)
    table["efficient"] = efficient(table[["people", "tests", "years"]].to_numpy(float))
    for column in ("people", "tests"):
        table[column] = table[column].where(table["benefit"]).astype("Int64")
    said = [
        "a design is efficient if no other needs as few people, tests and years, and fewer of one"
    ]
    if arms and protocol.scenario.rounds[0]:
        follows = "takes each design's schedule too" if len(arms) > 1 else "keeps its own screens"
        said.append(f"in the table of designs, arm {protocol.trial.control} {follows}")
    return Designs(table, tuple(dict.fromkeys(notes)), tuple(said))


def efficient(costs: Floats) -> list[bool]:
    """For each row, whether it is finite and no other is as low in all costs and lower in one."""
    return [
        bool(np.isfinite(own).all() and not ((costs <= own).all(1) & (costs < own).any(1)).any())
        for own in costs
    ]


def _times(protocol: Protocol, arm: str) -> list[float] | None:
    """An arm's screens, if all its people and all its tests have the same."""
    schedules = protocol.scenario.arm[arm].schedules.values()
    if any(isinstance(screens, Schedule) and screens.by_age for screens in schedules):
        return None
    times = {tuple(s.times(0) if isinstance(s, Schedule) else s) for s in schedules}
    return list(times.pop()) if len(times) == 1 else None


def _rescheduled_arms(protocol: Protocol) -> list[str]:
    """The screened arm, and the control arm if it has another test at the same times."""
    trial = protocol.trial
    if not (times := _times(protocol, trial.screened_arms[0])):
        raise InputError(
            f"arm.{trial.screened}: to compare numbers of screens or intervals, give it one "
            "schedule in years since entry, such as screens = [0, 1, 2]"
        )
    return [trial.screened_arms[0]] + [trial.control] * (_times(protocol, trial.control) == times)


def _schedules(
    protocol: Protocol, screens: Sequence[int], intervals: Sequence[float]
) -> list[tuple[float, ...]]:
    """Each schedule to compare. What is not given stays as the screened arm has it."""
    own = _times(protocol, protocol.trial.screened_arms[0]) or []
    if not screens and not intervals:
        return [tuple(own)]
    counts = screens or [len(own)]
    if not intervals and max(counts) > 1 and math.isnan(_interval(own)):
        raise InputError(
            f"arm.{protocol.trial.screened}: has no regular interval to keep; give --intervals"
        )
    gaps = intervals or [_interval(own) if max(counts) > 1 else 1.0]
    times = (tuple(own[0] + gap * k for k in range(count)) for count in counts for gap in gaps)
    return list(dict.fromkeys(times))


def _interval(times: Sequence[float]) -> float:
    gaps = np.diff(times)
    return round(float(gaps.mean()), 9) if gaps.size and np.ptp(gaps) < SAME_TIME else math.nan


def _with_screens(protocol: Protocol, arms: Sequence[str], times: Sequence[float]) -> Protocol:
    scenario = protocol.scenario
    follow_up = max(scenario.population.follow_up or 1.0, times[-1])
    changes: dict[str, Any] = {"population.follow_up": follow_up}
    for name in arms:
        if tests := scenario.arm[name].tests:
            changes[f"arm.{name}.tests"] = {test: list(times) for test in tests}
        else:
            changes[f"arm.{name}.screens"] = list(times)
    return Protocol(scenario.replace(changes), protocol.trial)


def _rows(
    protocol: Protocol, times: Sequence[float], follow_ups: Sequence[float]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    trial = protocol.trial
    expected = expect(protocol, follow_ups, follow_ups)
    controls = two_proportions(trial, *expected.risks).controls()
    benefit = np.isfinite(controls)
    sizes = np.where(benefit, [controls, screened_size(trial, controls)], 0)
    people = np.where(benefit, sizes.sum(axis=0), np.inf)
    rows = {
        "screens": protocol.scenario.rounds[1],
        "interval": _interval(times),
        "follow_up": expected.follow_ups,
        "control_risk": expected.risks[0],
        "screened_risk": expected.risks[1],
        "people": people,
        "tests": np.round((sizes * expected.screens).sum(axis=0)),
        "years": expected.follow_ups + trial.accrual_years,
        "benefit": benefit,
        "best_follow_up": benefit & (np.arange(people.size) == people.argmin()),
    }
    return pd.DataFrame(rows), expected.notes
