"""What `run` returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sojourn.results.base import Result
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.model.scenario import Scenario


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunResult(Result):
    """The outcomes of every arm, as `sojourn.run` returns them.

    Attributes
    ----------
    table : pandas.DataFrame
        The outcome table: `arm`, `disease`, `measure`, `stage`, `round`, `value` and `se`.
    curves : pandas.DataFrame or None
        Results by year and distributions of times, if they were asked for.
    people : pandas.DataFrame or None
        A row for each person, arm and disease, if they were asked for.

    Examples
    --------
    >>> result = sojourn.run("nlst", engine="analytic")
    >>> list(result.table)
    ['arm', 'disease', 'measure', 'stage', 'round', 'value', 'se']
    """

    scenario: Scenario
    curves: pd.DataFrame | None = None
    people: pd.DataFrame | None = None

    def value(
        self,
        measure: str,
        arm: str | None = None,
        *,
        disease: str | None = None,
        stage: str = "all",
        round: int | str = "all",
        stratum: str = "all",
    ) -> float:
        """Give one cell of the outcome table.

        Parameters
        ----------
        measure : str
            The measure's name, such as "deaths_averted" or "overdiagnosed".
        arm : str, optional
            The arm; by default the last.
        disease : str, optional
            The disease; by default all of them together.
        stage : str, default "all"
            A stage's name, or one of the sums "early", "late" and "all".
        round : int or str, default "all"
            The screening round, from 1. Round 0 is the time before the first screen.
        stratum : str, default "all"
            The stratum of the population.

        Returns
        -------
        float
            The value. A count is per enrolled person, and a time is in years.

        Raises
        ------
        InputError
            If the table has no such row.

        Examples
        --------
        >>> result = sojourn.run("nlst", engine="analytic")
        >>> f"{result.value('screen_detected', 'ct', stage='early', round=1):.3f}"
        '0.005'
        """
        diseases = self.scenario.diseases
        wanted: dict[str, Any] = {
            "arm": arm or list(self.scenario.arm)[-1],
            "measure": measure,
            "disease": disease or (diseases[0] if len(diseases) == 1 else "all"),
            "stage": stage,
            "round": round,
            "stratum": stratum,
        }
        rows = self.table if "stratum" in self.table else self.table.assign(stratum="all")
        for column, label in wanted.items():
            labels = rows[column].astype(str)
            if not (labels == str(label)).any():
                raise InputError(
                    f"no row has {column} {label!r}; {suggest(label, labels.unique())}"
                )
            rows = rows[labels == str(label)]
        return float(rows["value"].iloc[0])
