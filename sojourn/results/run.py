"""What `run` returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sojourn.results.base import Result
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.model.scenario import Scenario


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunResult(Result):
    """`table` is the outcome table. `curves` and `people` are there if they were asked for."""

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
        """One cell of the table: by default of the last arm, for all diseases together."""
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
