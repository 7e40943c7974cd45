"""What every command returns."""

import warnings
from dataclasses import dataclass, replace
from os import PathLike
from typing import Self

import pandas as pd

from sojourn.results import saving, views
from sojourn.scenarios.errors import SojournWarning
from sojourn.scenarios.model.scenario import Scenario
from sojourn.version import __version__


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A table, with all that is needed to make it again.

    The fields of every subclass are tables, scenarios or plain JSON values, so that one routine
    saves them all.
    """

    table: pd.DataFrame
    scenario: Scenario | None = None
    engine: str | None = None
    seed: int | None = None
    warnings: tuple[str, ...] = ()
    version: str = __version__

    def save(self, path: str | PathLike[str]) -> None:
        """Write this result to a file that `sojourn.load_result` reads."""
        saving.save(self, path)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        views.reports().write_report(self, path)

    def __str__(self) -> str:
        module = views.view("sojourn.results.summaries", self)
        return str(module.summary(self)) if module else repr(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}\n{self.table!r}"

    def _repr_html_(self) -> str:
        return str(views.reports().notebook_html(self))

    def _warned(self) -> Self:
        """Add the scenario's own notes, and raise each warning at the public function's caller."""
        notes = self.scenario.notes if self.scenario else ()
        messages = tuple(dict.fromkeys([*notes, *self.warnings]))
        for message in messages:
            warnings.warn(message, SojournWarning, stacklevel=3)
        return replace(self, warnings=messages)
