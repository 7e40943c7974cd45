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


def largest_differences(cells: pd.DataFrame, count: int) -> pd.DataFrame:
    """The cells with the largest |z|. One that stands under several labels is given once."""
    tested = cells.dropna(subset="z")
    # A kind of stage can have just one stage in it, and the two sums then differ by rounding alone.
    numbers = tested[["simulated", "exact"]].map("{:.9g}".format)
    distinct = tested[~numbers.join(tested[["arm", "measure"]]).duplicated()]
    return distinct.sort_values("z", key=abs, ascending=False, kind="stable").head(count)
