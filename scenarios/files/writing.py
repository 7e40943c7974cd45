"""Writing tables and files, so that nothing is ever lost or left half-written."""

import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.scenarios.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

AnyPath = str | PathLike[str]

_FORMULA = re.compile(r"[\t\r]|\s*[-=+@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run gets a leading apostrophe, which our reader removes."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def csv_text(table: "pd.DataFrame") -> str:
    """A table as CSV at full precision, in which no name can act as a formula."""
    safe = table.rename(columns=_inert)
    for position, kind in enumerate(table.dtypes):
        column = table.iloc[:, position]
        if kind.kind not in "biuf" and any(_inert(cell) is not cell for cell in column.unique()):
            safe.isetitem(position, column.astype(object).map(_inert))
    return str(safe.to_csv(index=False, lineterminator="\n"))


def json_text(table: "pd.DataFrame") -> str:
    """A table as a JSON list of rows at full precision.

    An empty cell is null. JSON has no infinity, so that is the text "inf" or "-inf".
    """

    def value(cell: Any) -> Any:
        cell = cell.item() if hasattr(cell, "item") else cell
        return str(cell) if isinstance(cell, float) and math.isinf(cell) else cell

    cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    rows = [dict(zip(table.columns, map(value, row), strict=True)) for row in cells]
    return json.dumps(rows, allow_nan=False) + "\n"


def check_outputs(outputs: Iterable[AnyPath | None], inputs: Iterable[AnyPath] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot or must not be written."""
    protected = [Path(path) for path in inputs]
    # A SEER*Stat export is read together with its dictionary.
    protected += [path.parent / f"{path.stem}.dic" for path in protected]
    written: list[Path] = []
    for output in (path for path in outputs if path is not None):
        try:
            if not _is_stream(Path(output)):
                _check_output(Path(output), protected, written)
                written.append(Path(output))
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError) as error:
            raise _unwritable(output, error) from None


def _check_output(output: Path, inputs: Iterable[Path], others: Iterable[Path]) -> None:
    target = output.resolve()
    if target.is_dir():
        raise InputError(f"{output}: is a folder; name a file to write")
    if not target.parent.is_dir():
        raise InputError(f"{output}: there is no folder {output.parent}; create it first")
    for path in inputs:
        if target.exists() and _same(target, path):
            raise InputError(
                f"{output}: would overwrite the input {path.name}; choose another name"
            )
    if any(target == path.resolve() or _same(target, path) for path in others):
        raise InputError(f"{output}: is named for two outputs; give each its own file")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise InputError(f"{output}: is read-only; choose another place")


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def _unwritable(path: AnyPath, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path}: could not be written ({reason}); any earlier file is unchanged")


@contextmanager
def atomic(path: AnyPath, inputs: Iterable[AnyPath] = ()) -> Iterator[Path]:
    """A temporary path to write to. It replaces `path` in one step, if the block ends well."""
    check_outputs([path], inputs)
    if _is_stream(Path(path)):
        yield Path(path)
        return
    target = Path(path).resolve()
    try:
        # A folder of its own gives the file its usual name and permissions.
        with tempfile.TemporaryDirectory(prefix=".sojourn-", dir=target.parent) as folder:
            temporary = Path(folder) / target.name
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from None


def write_text(path: AnyPath, text: str, inputs: Iterable[AnyPath] = ()) -> None:
    """Write UTF-8 text whole or not at all, and never over one of `inputs`."""
    with atomic(path, inputs) as temporary:
        temporary.write_text(text, "utf-8", "backslashreplace", newline="")
