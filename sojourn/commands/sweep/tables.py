"""The store's records as tables, a block at a time: every point's outcomes, and their intervals."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sojourn.commands.sweep.plan import Plan
from sojourn.commands.sweep.records import Cell, Record
from sojourn.commands.sweep.store import Store
from sojourn.scenarios.outcomes import KEYS
from sojourn.scenarios.parts import Floats

BLOCK_ROWS = 50_000
SLAB_NUMBERS = 4_000_000
STATISTICS = ["mean", "sd", "lower", "median", "upper", "se"]


def grid_columns(plan: Plan, places: Any) -> dict[str, Any]:
    """The labels of an array of places, axis by axis."""
    return {
        axis.name: pd.Index(axis.labels)[positions]
        for axis, positions in zip(plan.axes, plan.positions(places), strict=True)
    }


def tails(level: float) -> list[float]:
    return [(1 - level) / 2, (1 + level) / 2]


class Picker:
    """Reads the same cells from one record after another. A cell that is not there is NaN."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells, self._layout, self._rows = cells, b"", np.zeros(0, dtype=int)

    def __call__(self, record: Record) -> Floats:
        if record.layout != self._layout:
            rows = {cell: k for k, cell in enumerate(record.cells)}
            self._rows = np.array([rows.get(cell, -1) for cell in self._cells], dtype=int)
            self._layout = record.layout
        return np.where(self._rows < 0, np.nan, record.values[:, self._rows])


@dataclass(frozen=True)
class Reader:
    """Only `measures` are read, if any are named."""

    plan: Plan
    store: Store
    measures: tuple[str, ...]

    def wanted(self, record: Record) -> list[Cell]:
        return [cell for cell in record.cells if not self.measures or cell[2] in self.measures]

    def at(self, place: int) -> Iterator[Record]:
        return self.store.records(place * self.plan.repeats, (place + 1) * self.plan.repeats)

    def _layouts(self) -> Iterator[tuple[Record, list[Cell], Picker]]:
        layout, cells, pick = b"", list[Cell](), Picker([])
        for record in self.store.records(0, self.plan.count):
            if record.layout != layout:
                layout, cells = record.layout, self.wanted(record)
                pick = Picker(cells)
            yield record, cells, pick

    @cached_property
    def survey(self) -> tuple[int, bool, list[str]]:
        """The number of rows, whether any point has strata, and the engine's notes."""
        rows, strata, notes = 0, False, Counter[str]()
        for record, cells, _ in self._layouts():
            rows += len(cells)
            strata |= record.cells[0][-1] != "all"
            notes.update(record.notes)
        count = self.plan.count
        told = [
            note if times == count else f"at {times:,} of {count:,} points, {note}"
            for note, times in notes.most_common(10)
        ]
        if len(notes) > len(told):
            told.append(f"{len(notes) - len(told):,} rarer warnings are not shown")
        return rows, strata, told

    def blocks(self) -> Iterator[pd.DataFrame]:
        """Every point's outcome table, after its place on the grid and its draw."""
        points: list[int] = []
        labels: list[Cell] = []
        numbers = []
        for point, (record, cells, pick) in enumerate(self._layouts()):
            points += [point] * len(cells)
            labels += cells
            numbers.append(pick(record))
            if len(labels) >= BLOCK_ROWS or point == self.plan.count - 1:
                yield self._block(np.array(points, dtype=int), labels, np.hstack(numbers))
                points, labels, numbers = [], [], []

    def _block(self, points: Any, cells: Sequence[Cell], numbers: Floats) -> pd.DataFrame:
        places, draws = np.divmod(points, self.plan.repeats)
        columns = grid_columns(self.plan, places)
        if self.plan.draws:
            columns["draw"] = draws + 1
            columns |= {name: own.to_numpy()[draws] for name, own in self.plan.draws.table.items()}
        return self._frame(columns, cells, zip(("value", "se"), numbers, strict=True))

    def _frame(
        self, first: dict[str, Any], cells: Sequence[Cell], numbers: Iterable[tuple[str, Floats]]
    ) -> pd.DataFrame:
        text = np.array(cells, dtype=object).reshape(-1, len(KEYS) + 1)
        columns = first | {key: text[:, k] for k, key in enumerate(KEYS)} | dict(numbers)
        columns["round"] = pd.Series(columns["round"], dtype=object)
        return pd.DataFrame(columns | ({"stratum": text[:, -1]} if self.survey[1] else {}))

    def intervals(self, level: float) -> tuple[pd.DataFrame, list[str]]:
        """Each cell across the draws, at each place, with notes on the totals that are left out."""
        places: list[int] = []
        kept: list[Cell] = []
        numbers, partial = [np.empty((len(STATISTICS), 0))], dict[str, None]()
        for place in range(self.plan.places):
            cells = self._cells_at(place)
            step = max(SLAB_NUMBERS // self.plan.repeats, 1)
            for slab in (cells[k : k + step] for k in range(0, len(cells), step)):
                found = self._across(place, slab, level)
                whole = ~np.isnan(found[0])
                numbers.append(found[:, whole])
                kept += [cell for cell, ok in zip(slab, whole, strict=True) if ok]
                places += [place] * int(whole.sum())
                lost = (cell for cell, ok in zip(slab, whole, strict=True) if not ok)
                partial |= {cell[2]: None for cell in lost if set(cell[3:]) == {"all"}}
        notes = [f"{name} has no interval where some draws leave it undefined" for name in partial]
        first = grid_columns(self.plan, np.array(places, dtype=int))
        return self._frame(first, kept, zip(STATISTICS, np.hstack(numbers), strict=True)), notes

    def _cells_at(self, place: int) -> list[Cell]:
        cells: dict[Cell, None] = {}
        layout = b""
        for record in self.at(place):
            if record.layout != layout:
                layout = record.layout
                cells |= dict.fromkeys(self.wanted(record))
        return list(cells)

    def _across(self, place: int, cells: Sequence[Cell], level: float) -> Floats:
        values, errors = np.empty((len(cells), self.plan.repeats)), np.zeros(len(cells))
        for draw, (value, se) in enumerate(map(Picker(cells), self.at(place))):
            values[:, draw] = value
            errors += se
        low, high = tails(level)
        return np.vstack(
            [
                values.mean(axis=1),
                values.std(axis=1, ddof=1),
                np.quantile(values, [low, 0.5, high], axis=1),
                # The draws share their people, so simulation error does not average away.
                errors / self.plan.repeats,
            ]
        )
