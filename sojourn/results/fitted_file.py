"""The fitted scenario as a file: the user's own text, with the estimates in place of the starts."""

import os
from collections.abc import Iterator, MutableMapping
from os import PathLike
from pathlib import Path
from typing import Any

import tomlkit

from sojourn.calibrate.space import Space
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.files.writing import write_text
from sojourn.scenarios.loading import LIBRARY, Document, input_files
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats


def fitted_text(document: Document, space: Space, values: Floats) -> str | None:
    """`None` if the scenario holds Python objects, which no file can."""
    try:
        text = tomlkit.dumps(document.tables) if document.text is None else document.text
    except (TypeError, ValueError):
        return None
    tables: Any = tomlkit.parse(text)
    for parameter, value in zip(space.parameters, values.tolist(), strict=True):
        *outer, last = parameter.steps
        if parameter.scale == "phase" and last == 0:
            members = space.chains[parameter.path.rsplit(".", 2)[0]]
            chain = _inside(tables, outer[:-1])
            chain["phases"], chain["rates"] = len(members), values[members].tolist()
        elif parameter.scale != "phase":
            _inside(tables, outer)[last] = value
    return tomlkit.dumps(tables)


def _inside(node: Any, steps: list[str | int]) -> Any:
    for step in steps:
        node = node[step]
    return node


def _file_names(tables: Any) -> Iterator[tuple[Any, str]]:
    """Each table and key at which a scenario may name a file."""
    for group in (tables.get("population", {}), *tables.get("stratum", {}).values()):
        for name, key in (("mortality", "life_table"), ("entry_age", "file")):
            yield (
                (group[name], key) if isinstance(group.get(name), MutableMapping) else (group, name)
            )
    for block in tables.get("data", ()):
        yield block, "file"


def write_fitted(text: str | None, scenario: Scenario | None, path: str | PathLike[str]) -> None:
    """Write the text, with its relative paths leading to the same files from the new folder."""
    if text is None or scenario is None:
        raise InputError(f"{path}: the scenario holds Python objects, so it cannot be a file")
    tables, folder = tomlkit.parse(text), Path(path).resolve().parent
    for table, key in _file_names(tables):
        name = table.get(key)
        relative = isinstance(name, str) and not (name.startswith("~/") or Path(name).is_absolute())
        if relative and name.lower() != "us" and scenario.folder.resolve() != folder:
            table[key] = _from(folder, (scenario.folder / name).resolve())
    write_text(path, tomlkit.dumps(tables), input_files(scenario))


def _from(folder: Path, file: Path) -> str:
    if file.is_relative_to(LIBRARY.resolve()) or file.drive != folder.drive:
        return file.as_posix()
    return Path(os.path.relpath(file, folder)).as_posix()
