"""What `validate` returns."""

from dataclasses import dataclass

import pandas as pd

from sojourn.results.base import Result
from sojourn.scenarios.model.scenario import Scenario


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ValidationResult(Result):
    """Each cell's `simulated`, `se`, `exact`, `z`, `p` and `verdict`, and whether all `agree`.

    If the exact values are right, `agree` is false with a probability of at most `false_alarm`.
    """

    scenario: Scenario
    agree: bool
    false_alarm: float
    against: str | None = None
    curves: pd.DataFrame | None = None

    def __bool__(self) -> bool:
        return self.agree
