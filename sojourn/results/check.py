"""What `check` returns."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from sojourn.results.base import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CheckResult(Result):
    """For a table, `table` is its data as they would be used. For a scenario it is `understood`.

    `understood` has the columns `part` and `meaning`. `set_aside` has a row for each row of a file
    that is not used, with `file`, `row` and `reason`. `data` holds a scenario's own tables.
    """

    kind: str
    understood: pd.DataFrame
    set_aside: pd.DataFrame
    data: Mapping[str, pd.DataFrame]
