"""Assurance: power averaged over draws of the parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn.commands.design.exact import expect
from sojourn.commands.design.formulas import Signal, two_proportions
from sojourn.commands.design.protocol import Protocol
from sojourn.commands.engines import Progress
from sojourn.results.base import Result
from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats

DrawSource: TypeAlias = Result | pd.DataFrame | str | PathLike[str]
_SOURCES = (Result, pd.DataFrame, str, PathLike)

MOST_DRAWS = 1_000
_BATCH = 10
# Below this many cohorts times diseases over all draws, processes cost more than they save.
_WORTH_PROCESSES = 1_000
_FIXED = ("trial", "population.size", "population.follow_up")


@dataclass(frozen=True)
class Assurance:
    risks: Floats  # [arm, draw]
    signal: Signal
    notes: tuple[str, ...]

    def at(self, controls: ArrayLike) -> Floats:
        return np.asarray(self.signal.power(np.asarray(controls)[..., None]).mean(axis=-1))

    def controls(self) -> int | None:
        """The fewest controls whose assurance is the target power, if any number has it."""
        trial = self.signal.trial
        ladder = np.unique(np.geomspace(1, limits.SIZE / (1 + trial.allocation), 400).astype(int))
        enough = self.at(ladder) >= trial.power
        if not enough.any():
            return None
        low, high = (int(n) for n in np.r_[0, ladder][enough.argmax() :][:2])
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.at(middle) >= trial.power else (middle, high)
        return high


def read_draws(scenario: Scenario, source: DrawSource) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row for each draw and a column for each dotted path, with notes on the reading."""
    from sojourn.commands.sweep.draws import gather
    from sojourn.commands.sweep.grid import paths_of

    draws = gather(scenario, source, {}, 1) if isinstance(source, _SOURCES) else None
    if draws is None:
        raise InputError(f"draws is {source!r:.40}; give a fit, a data frame or a file of draws")
    table = pd.DataFrame({p: own for name, own in draws.table.items() for p in paths_of(name)})
    for path in table.columns:
        if f"{path}.".startswith(tuple(f"{fixed}." for fixed in _FIXED)):
            raise InputError(f"draws: {path} belongs to the design and cannot vary; remove it")
    return table, draws.notes


def assure(
    scenario: Scenario,
    follow_up: float,
    draws: pd.DataFrame,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Assurance:
    """The exact risks at each draw."""
    from joblib import Parallel, delayed

    notes = []
    if len(draws) > MOST_DRAWS:
        notes.append(f"assurance uses {MOST_DRAWS:,} of the {len(draws):,} draws, spread evenly")
        # Steps of the golden ratio cannot fall in with the order of a sampler's walkers.
        offsets = np.arange(MOST_DRAWS) * 0.6180339887498949 % 1
        cuts = np.linspace(0, len(draws), MOST_DRAWS + 1).astype(int)
        draws = draws.iloc[cuts[:-1] + (offsets * np.diff(cuts)).astype(int)]
    rows = list(zip(draws.index, draws.to_dict("records"), strict=True))
    work = len(rows) * sum(len(cohort.diseases) for cohort in scenario.cohorts)
    tasks = (
        delayed(_risks)(scenario, follow_up, rows[first : first + _BATCH])
        for first in range(0, len(rows), _BATCH)
    )
    parts: Iterator[list[tuple[Floats, tuple[str, ...]]]]
    parts = Parallel((jobs or -1) if work >= _WORTH_PROCESSES else 1, return_as="generator")(tasks)
    found = []
    for part in parts:
        for risks, doubts in part:
            found.append(risks)
            notes += [f"in some draws {doubt}" for doubt in doubts[:1] if len(notes) < 2]
        if progress:
            progress(len(found), len(rows))
    risks = np.array(found).T
    signal = two_proportions(Protocol.of(scenario).trial, *risks)
    return Assurance(risks, signal, tuple(dict.fromkeys(notes)))


def _drawn(scenario: Scenario, row: object, values: Mapping[str, Any]) -> Protocol:
    try:
        return Protocol.of(scenario.replace(values))
    except InputError as error:
        reason = str(error).removeprefix(f"{scenario.origin}: ")
        raise InputError(f"draws: row {row}: {reason}") from None


def _risks(
    scenario: Scenario, follow_up: float, rows: Sequence[tuple[object, Mapping[str, Any]]]
) -> list[tuple[Floats, tuple[str, ...]]]:
    results = (expect(_drawn(scenario, *row), [follow_up], [follow_up]) for row in rows)
    return [(expected.risks[:, 0], expected.notes) for expected in results]
