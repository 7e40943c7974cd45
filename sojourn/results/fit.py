"""What `fit` returns."""

from dataclasses import dataclass
from os import PathLike

import pandas as pd

from sojourn.results.base import Result
from sojourn.results.fitted_file import write_fitted


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FitResult(Result):
    """`table` holds the estimates, and `scenario` is the fitted scenario.

    docs/fitting.md gives the columns of each table. A table that was not asked for is `None`.
    """

    derived: pd.DataFrame
    intervals: pd.DataFrame
    fitted: pd.DataFrame
    statistics: pd.DataFrame
    level: float
    converged: bool
    identifiable: bool
    assumptions: tuple[str, ...]
    profiles: pd.DataFrame | None = None
    region: pd.DataFrame | None = None
    correlation: pd.DataFrame | None = None
    tests: pd.DataFrame | None = None
    phases: pd.DataFrame | None = None
    posterior: pd.DataFrame | None = None
    draws: pd.DataFrame | None = None
    text: str | None = None

    def write_scenario(self, path: str | PathLike[str]) -> None:
        """Write the scenario's file with the estimates in it, and its comments kept."""
        write_fitted(self.text, self.scenario, path)
