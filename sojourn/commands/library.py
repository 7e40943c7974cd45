"""The library of ready scenarios."""

from os import PathLike
from pathlib import Path

import pandas as pd

from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.files.writing import write_text
from sojourn.scenarios.loading import input_files, library, read


def list() -> pd.DataFrame:
    """Each ready scenario's `name`, the `command` that it is written for, and its `description`."""
    rows = []
    for name, path in library().items():
        tables = read(path).tables
        command = "fit" if "data" in tables else "design" if "trial" in tables else "run"
        rows.append((name, command, tables.get("name", "")))
    return pd.DataFrame(rows, columns=["name", "command", "description"])


def new(name: str, path: str | PathLike[str] | None = None) -> Path:
    """Copy a ready scenario, with its comments and any data, to `path` (by default NAME.toml)."""
    if name not in library():
        raise InputError(f"no scenario named {name!r} in the library; {suggest(name, library())}")
    source = library()[name]
    target = Path(path or source.name)
    if target.is_dir():
        target /= source.name
    copies = {target.with_name(f.name): f for f in input_files(source) if f != source.resolve()}
    copies = {to: f for to, f in copies.items() if not _same(to, f)} | {target: source}
    for copy in copies:
        if copy.exists():
            raise InputError(f"{copy}: already exists; move it, or choose another place")
    for copy, original in copies.items():
        write_text(copy, original.read_text("utf-8"))
    return target


def _same(first: Path, second: Path) -> bool:
    return first.is_file() and first.read_bytes() == second.read_bytes()
