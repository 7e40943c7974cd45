"""What `sweep` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sojourn.results.base import Result
from sojourn.scenarios.model.scenario import Scenario


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SweepResult(Result):
    """`table` holds the outcome table of every point. docs/sweeps.md gives the columns of each.

    `draws` and `intervals` are `None` without draws, and `frontier` with only one strategy.
    `settings` are the axes of the grid that have a frontier for each of their values.
    """

    scenario: Scenario
    grid: Mapping[str, Sequence[Any]]
    distributions: Mapping[str, str]
    draws: pd.DataFrame | None
    intervals: pd.DataFrame | None
    frontier: pd.DataFrame | None
    settings: tuple[str, ...]
    measures: tuple[str, ...]
    cost: str
    benefit: str
    level: float
