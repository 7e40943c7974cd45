"""Draws of a scenario's values: from a fit, a data frame or a file."""

import os
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.tables.opening import open_cells
from scenarios.tables.options import TableFile
from scenarios.tables.reading import Column, read
from sojourn.result import Result

Draws = Result | pd.DataFrame | str | PathLike[str]


def read_draws(source: Draws) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row for each draw and a column for each dotted path, with notes on the reading."""
    if isinstance(source, str | PathLike):
        if Path(source).suffix.lower() != ".json":
            return _from_table(TableFile(file=os.fspath(source)))
        from sojourn.storage import load_result

        source = load_result(source)
    table = getattr(source, "draws", None) if isinstance(source, Result) else source
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError(
            "draws: there are none; give a fit made with bootstrap or posterior draws, or a "
            "table with a column for each dotted path"
        )
    table = table.set_axis(range(1, len(table) + 1)).rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError("draws: two columns have the same name; keep one")
    for path, values in table.items():
        if values.dtype.kind not in "iuf" or not np.isfinite(values.astype(float)).all():
            raise InputError(f"draws: {path} needs a finite number in every row")
    return table, ()


def _from_table(source: TableFile) -> tuple[pd.DataFrame, tuple[str, ...]]:
    # Every path starts with one of the scenario's tables, which marks the header among titles.
    sheet = open_cells(source, [], Path())
    paths = [heading.name for heading in sheet.headings if "." in heading.name]
    if not paths:
        raise sheet.log.error(
            None,
            "has no column named by a dotted path, such as disease.lung.mean_sojourn; "
            f"{sheet.contents}",
        )
    table = read(source, [Column(path) for path in dict.fromkeys(paths)])
    unused = [h.name for h in sheet.headings if h.name and h.name not in paths]
    note = f"{source.file}: not dotted paths, and not used: {', '.join(unused)}"
    return table.frame, (*table.notes, *[note] * bool(unused))
