"""What `design` returns."""

from dataclasses import dataclass

import pandas as pd

from sojourn.results.base import Result
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.model.scenario import Scenario


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DesignResult(Result):
    """`table` has the columns quantity and value, and `answer` says it in a sentence.

    docs/design.md gives the columns of the other tables. One that was not asked for is `None`.
    """

    scenario: Scenario
    answer: str
    assumptions: tuple[str, ...]
    by_size: pd.DataFrame
    by_follow_up: pd.DataFrame
    designs: pd.DataFrame | None = None
    by_draw: pd.DataFrame | None = None

    def value(self, quantity: str) -> float:
        """One figure of the table, such as `size_per_arm`."""
        values = self._values()
        if quantity not in values:
            raise InputError(f"this design has no {quantity!r}; {suggest(quantity, values)}")
        return values[quantity]

    def _values(self) -> dict[str, float]:
        return dict(zip(self.table["quantity"], self.table["value"].tolist(), strict=True))
