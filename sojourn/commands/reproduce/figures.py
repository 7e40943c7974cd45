"""The published figures, and how ours are judged against them."""

import csv
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

_FOLDER = Path(__file__).parent


class Remarked(NamedTuple):
    """A computed figure, with something that its computation found."""

    value: float
    remark: str


# By table and quantity.
Computed = dict[tuple[str, str], float | Remarked]


@dataclass(frozen=True)
class Cause:
    """Why a figure may be off, and how far that can take it."""

    reason: str
    relative: float = 0.0
    absolute: float = 0.0
    always: bool = False


@dataclass(frozen=True)
class Figure:
    """One printed cell. `printed` is text, because its decimals say how it was rounded."""

    table: str
    quantity: str
    printed: str
    cause: Cause

    def judge(self, computed: float) -> tuple[str, str]:
        """The verdict on our figure, and the reason for it."""
        cause, published = self.cause, float(self.printed)
        rounding = 0.5 * 10.0 ** -len(self.printed.partition(".")[2])
        excess = abs(computed - published) - rounding * (1 + 1e-9)
        if excess <= 0:
            return "matches", cause.reason if cause.always else ""
        if not cause.relative and not cause.absolute:
            return "differs", cause.reason
        tolerance = f"{100 * cause.relative:g}%" if cause.relative else f"{cause.absolute:g}"
        if excess <= cause.relative * abs(published) + cause.absolute:
            return "close", f"{cause.reason}; tolerance {tolerance}"
        return "differs", f"{cause.reason}; but this is beyond the tolerance of {tolerance}"


def published(paper: str) -> list[Figure]:
    """A paper's printed figures, in the order shown."""
    causes = tomllib.loads((_FOLDER / "published" / "causes.toml").read_text("utf-8"))
    with (_FOLDER / "published" / f"{paper}.csv").open(encoding="utf-8", newline="") as file:
        return [
            Figure(row["table"], row["quantity"], row["published"], Cause(**causes[row["cause"]]))
            for row in csv.DictReader(file)
        ]


def inputs(paper: str) -> dict[str, Any]:
    """The printed inputs that a paper's library scenario has no place for."""
    return tomllib.loads((_FOLDER / "inputs" / f"{paper}.toml").read_text("utf-8"))
