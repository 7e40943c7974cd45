"""From a file of any kind to a sheet of cells under headings."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.files.decoding import decode, read_bytes
from sojourn.scenarios.files.tables import labels
from sojourn.scenarios.files.tables.header import SEARCHED, body, find_header
from sojourn.scenarios.files.tables.names import Heading, parts
from sojourn.scenarios.files.tables.options import TableFile, located
from sojourn.scenarios.files.tables.reshaping import (
    Sheet,
    split_sexes,
    stack_groups,
    stack_stages,
    stage_of,
)
from sojourn.scenarios.files.tables.seerstat import Dictionary, dictionary_of, dictionary_path
from sojourn.scenarios.files.tables.splitting import DELIMITERS, check_size, count_cells, split
from sojourn.scenarios.files.tables.table import Column, Log, Row, listed
from sojourn.scenarios.files.tables.workbook import Workbook, is_workbook


def open_sheet(source: TableFile, columns: Sequence[Column], folder: Path) -> Sheet:
    """The table in a file, in long form. The wanted `columns` help to find its header."""
    sheet = open_cells(source, columns, folder)
    _check_aliases(sheet, source, columns)
    return stack_stages(stack_groups(sheet, columns, source.stages), columns, source.stages)


def open_cells(source: TableFile, columns: Sequence[Column], folder: Path) -> Sheet:
    """The table in a file, laid out as it is there."""
    path, log = located(source.file, folder), Log(source.file)
    data = read_bytes(path, source.file, limits.TABLE_BYTES)
    if path.suffix.lower() == ".dic":
        raise log.error(
            None,
            "is a SEER*Stat dictionary, which holds no ages or counts; name the export beside it, "
            f"such as {path.stem}.txt, and both are read",
        )
    if is_workbook(data):
        rows, delimiter = _from_workbook(Workbook(data, log), source, columns, log), ""
    else:
        check_size(max(data.count(b"\n"), data.count(b"\r")), 0, log)
        text, guessed = decode(data, source.file, source.encoding)
        del data
        if guessed:
            log.remarks.append(
                f'is not UTF-8, and was read as {guessed}; if that is wrong, set encoding = "..."'
            )
        rows, delimiter = _from_text(text, path, source, columns, log)
    if not rows:
        raise log.error(None, "is empty")
    header = find_header(rows, columns, source)
    if not header.headings:
        raise log.error(
            None,
            "has no header; add a first row that names the columns or, for a SEER*Stat export, "
            f"put {dictionary_path(path).name} beside it",
        )
    if number := rows[header.position][0]:
        log.form.append(f"header in row {number}")
    above = rows[: header.position + 1 - header.height]
    titles = " ".join(labels.text(cell) for _, cells in above for cell in cells)
    return Sheet(split_sexes(header.headings), body(rows, header, log), titles, delimiter, log)


def _from_workbook(
    book: Workbook, source: TableFile, columns: Sequence[Column], log: Log
) -> list[Row]:
    if source.sheet is None:
        scores = {name: find_header(book.rows(name), columns, source).score for name in book.names}
        # Cover pages and notes need no choice, but a second sheet of data does.
        least = min(2, max(scores.values(), default=0))
        chosen = [name for name, score in scores.items() if score >= least]
        if len(chosen) > 1:
            chosen = [name for name in chosen if book.rows(name)] or chosen[:1]
        if len(chosen) != 1:
            raise log.error(
                None, f'has several sheets; choose with sheet = "..." from {listed(chosen, 60)}'
            )
    else:
        chosen = [name for name in book.names if labels.plain(name) == labels.plain(source.sheet)]
        if not chosen and source.sheet in map(str, range(1, len(book.names) + 1)):
            chosen = [book.names[int(source.sheet) - 1]]
        if not chosen:
            raise log.error(
                None, f"has no sheet {source.sheet!r:.60}; choose from {listed(book.names, 60)}"
            )
    log.form.append(f"workbook, sheet {chosen[0]!r}")
    return book.rows(chosen[0])


def _from_text(
    text: str, path: Path, source: TableFile, columns: Sequence[Column], log: Log
) -> tuple[list[Row], str]:
    if source.sheet is not None:
        raise log.error(None, "is a text file and has no sheets; remove sheet")
    if text.lstrip()[:20].lower().startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise log.error(None, "is a web page or XML, not a table; save it as CSV or xlsx")
    dictionary = dictionary_of(path)
    present = [mark for mark in DELIMITERS if mark in text or mark == ","]
    delimiter = max(present, key=lambda mark: _fit(text, mark, dictionary, source, columns))
    check_size(0, count_cells(text, delimiter), log)
    rows = list(split(text, delimiter, log))
    log.form.append(f"text separated by {DELIMITERS[delimiter]}")
    if dictionary:
        log.form.append(f"described by {dictionary_path(path).name}")
    return dictionary.applied(rows) if dictionary else rows, delimiter


def _fit(
    text: str,
    delimiter: str,
    dictionary: Dictionary | None,
    source: TableFile,
    columns: Sequence[Column],
) -> tuple[bool, int, int]:
    """How well a delimiter suits the first rows: by the names it finds, then by even rows."""
    rows: list[Row] = []
    try:
        for row in islice(split(text, delimiter, Log("")), SEARCHED + 20):
            rows.append(row)  # the rows before a fault still count
    except InputError:
        pass
    rows = dictionary.applied(rows) if dictionary else rows
    header = find_header(rows, columns, source)
    width = len(header.headings) or (len(rows[0][1]) if rows else 0)
    even = sum(len(cells) == width for _, cells in rows[header.position + 1 :] if width > 1)
    # Spaces find names inside any sentence, so they count only if rows line up under them.
    lined_up = even > 0 and 3 * even >= min(len(rows) - header.position - 1, 12)
    return lined_up or bool(delimiter.strip(" ") and header.score), header.score, even


def _check_aliases(sheet: Sheet, source: TableFile, columns: Sequence[Column]) -> None:
    known = [part.name for column in columns for part in parts(column)]
    used = {heading.alias for heading in sheet.headings}
    for ours, theirs in source.columns.items():
        staged = stage_of(Heading(ours), columns, source.stages)
        if ours not in known and ours not in source.where and not staged:
            raise sheet.log.error(
                None,
                f"columns: {ours!r} is not a column that is read; write our name first, as in "
                f'{{ {known[0]} = "their header" }}; {suggest(ours, known)}',
            )
        if ours not in used:
            raise sheet.log.error(
                None, f"has no column {theirs!r:.60} for {ours}; {sheet.contents}"
            )
