"""From text to rows of cells."""

import csv
import re
from collections.abc import Iterator

from sojourn.scenarios import limits
from sojourn.scenarios.files.tables.numbers import is_number
from sojourn.scenarios.files.tables.table import Cell, Log, Row

# In order of preference, where two fit equally well.
DELIMITERS = {
    "\t": "tabs",
    ";": "semicolons",
    ",": "commas",
    "|": "bars",
    "  ": "runs of spaces",
    " ": "spaces",
}
_LONGEST_LINE = 100_000
_SPACED = {
    "  ": re.compile(r'"[^"]*"|[^ \t]+(?: [^ \t]+)*'),
    " ": re.compile(r'"[^"]*"|[^ \t]+'),
}


def check_size(rows: int, cells: int, log: Log) -> None:
    for count, limit, what in ((rows, limits.ROWS, "rows"), (cells, limits.CELLS, "cells")):
        if count > limit:
            raise log.error(None, f"has {count:,} {what}; the limit is {limit:,}")


def count_cells(text: str, delimiter: str) -> int:
    """About how many cells there are, found without keeping any."""
    if delimiter not in _SPACED:
        return text.count(delimiter) + text.count("\n")
    step = 1_000_000
    return sum(len(text[start : start + step].split()) for start in range(0, len(text), step))


def split(text: str, delimiter: str, log: Log) -> Iterator[Row]:
    """The rows that are not empty, each with the number of its first line."""
    # Tables repeat their values, so keeping one copy of each saves most of the memory.
    tidied: dict[str, Cell] = {}
    for line, cells in _records(text, delimiter, log):
        if len(cells) > limits.COLUMNS:
            raise log.error(line, f"has {len(cells):,} columns; the limit is {limits.COLUMNS:,}")
        if len(tidied) > 100_000:
            tidied.clear()
        row = [tidied[c] if c in tidied else tidied.setdefault(c, tidy(c)) for c in cells]
        if any(row):
            yield line, row


def tidy(cell: str) -> str:
    """A cell without padding, or the marks that make a spreadsheet keep it as text."""
    cell = cell.strip().strip("\u200b\u200e\u200f")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def _lines(text: str, log: Log) -> Iterator[str]:
    for number, found in enumerate(re.finditer(r".*\n|.+", text), start=1):
        if found.end() - found.start() > _LONGEST_LINE:
            raise log.error(number, f"is longer than the limit of {_LONGEST_LINE:,} characters")
        # A quotation mark in a comment opens no cell.
        yield found[0].replace('"', "") if text.startswith("#", found.start()) else found[0]


def _records(text: str, delimiter: str, log: Log) -> Iterator[tuple[int, list[str]]]:
    if delimiter in _SPACED:
        for number, line in enumerate(_lines(text, log), start=1):
            yield number, [cell.strip('"') for cell in _SPACED[delimiter].findall(line.strip())]
        return
    reader = csv.reader(_lines(text, log), delimiter=delimiter, skipinitialspace=True)
    unclosed = 'opens a quotation mark (") that swallows the rows after it; close it or remove it'
    first = 1
    try:
        for cells in reader:
            if reader.line_num > first and any(_holds_rows(cell, delimiter) for cell in cells):
                raise log.error(first, unclosed)
            yield first, cells
            first = reader.line_num + 1
    except csv.Error:
        raise log.error(first, unclosed) from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    later = [line.split(delimiter) for line in cell.split("\n")[1:]]
    return any(len(row) > 1 and any(is_number(piece.strip()) for piece in row) for row in later)
