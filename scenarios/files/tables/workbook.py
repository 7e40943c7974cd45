"""From an Excel workbook to rows of cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.files.tables.splitting import check_size, tidy
from sojourn.scenarios.files.tables.table import Cell, Log, Row

_FILLED = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br=["\']([A-Za-z]{1,9})(\d{1,12})["\'][^<>]*(?<!/)>')


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


@contextmanager
def _readable(log: Log) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in the Rust reader is not an Exception
        raise log.error(
            None, "is damaged, has a password or is not a workbook; save it again as xlsx or CSV"
        ) from None


class Workbook:
    """The sheets of an xlsx or xls file."""

    def __init__(self, data: bytes, log: Log) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self._log = log
        with _readable(log):
            if data.startswith(b"PK"):
                _check_extent(zipfile.ZipFile(io.BytesIO(data)), log)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            self.names = [
                sheet.name
                for sheet in self._book.sheets_metadata
                if sheet.typ == SheetTypeEnum.WorkSheet
            ]

    def rows(self, name: str) -> list[Row]:
        """The rows of a sheet that are not empty, under Excel's own numbers."""
        with _readable(self._log):
            sheet = self._book.get_sheet_by_name(name)
            grid = [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
                # A label merged down several rows belongs to each. A number would count twice.
                label = grid[top][left] if top < len(grid) and left < len(grid[top]) else ""
                for row in grid[top + 1 : bottom + 1] if isinstance(label, str) and label else ():
                    row[left] = label
        margin = sheet.start[1] if sheet.start else 0
        return [(n, row[margin:]) for n, row in enumerate(grid, 1) if row.count("") < len(row)]


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bool | datetime.date | datetime.time | datetime.timedelta):
        return str(value)
    return float(value)


def _check_extent(archive: zipfile.ZipFile, log: Log) -> None:
    """Measure first: one stray far cell makes the reader ask for more memory than there is."""
    if "xl/workbook.xml" not in archive.namelist():
        raise log.error(None, "is an archive but not an xlsx workbook; unpack it, or save as xlsx")
    if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
        raise log.error(
            None,
            f"unpacks to more than the limit of {limits.UNPACKED_BYTES / 1e6:g} MB; "
            "save the sheet that you need as CSV",
        )
    for entry in archive.infolist():
        if entry.filename.lower().startswith("xl/worksheets/"):
            height, letters = 0, {b"A"}
            for found in _FILLED.finditer(archive.read(entry)):
                letters.add(found[1])
                height = max(height, int(found[2]))
            width = 0
            for letter in max(letters, key=lambda name: (len(name), name)).upper():
                width = 26 * width + letter - ord("A") + 1
            if width > limits.COLUMNS:
                raise log.error(None, f"has {width:,} columns; the limit is {limits.COLUMNS:,}")
            check_size(height, height * width, log)
