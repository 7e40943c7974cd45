"""How every command writes: the table to standard output, all else to standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from sojourn.cli.options import Format
from sojourn.cli.terminal import printable
from sojourn.results.base import Result


def finish(
    result: Result,
    form: Format,
    summary: Callable[[], str],
    report: Path | None = None,
    save: Path | None = None,
    table: pd.DataFrame | None = None,
) -> None:
    """Print a result's summary or table (`table` in place of its own), and write its files."""
    if form is Format.text:
        print(printable(summary()))
    else:
        write_table(result.table if table is None else table, form)
    sys.stdout.flush()
    for message in result.warnings:
        print(f"warning: {printable(message)}", file=sys.stderr)
    if save:
        result.save(save)
    if report:
        result.report(report)


def write_table(table: pd.DataFrame, form: Format) -> None:
    """The table alone, at full precision."""
    from sojourn.scenarios.files.writing import csv_text, json_text

    sys.stdout.write(csv_text(table) if form is Format.csv else json_text(table))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A `progress(done, total)` callback. Its bar shows on a terminal once a second has passed."""
    started = time.monotonic()
    bars: list[Any] = []
    with ExitStack() as stack:

        def progress(done: int, total: int) -> None:
            if not bars and time.monotonic() - started > 1 and sys.stderr.isatty():
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                bars.append((bar, bar.add_task(label)))
            for bar, task in bars:
                bar.update(task, completed=done, total=total)

        yield progress
