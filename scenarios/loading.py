"""Finding and reading scenario files."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, suggest
from scenarios.scenario import Scenario

LIBRARY = Path(__file__).parent / "library"

Source = Scenario | Mapping[str, Any] | str | PathLike[str]


@dataclass(frozen=True)
class Document:
    """A scenario as written, before it is checked: it may still hold `{ fit = ... }`."""

    tables: Mapping[str, Any]
    origin: str = ""
    folder: Path = Path()
    text: str | None = None
    path: Path | None = None

    def build(self) -> Scenario:
        return Scenario.build(self.tables, self.origin, self.folder)


def library() -> dict[str, Path]:
    """The ready scenarios, by name."""
    return {path.stem: path for path in sorted(LIBRARY.glob("*.toml"))}


def read(source: Source) -> Document:
    """The tables of a scenario, a file or a library name."""
    if isinstance(source, Scenario):
        return Document(source.document(), source.origin, source.folder)
    if isinstance(source, Mapping):
        return Document(source)
    path = Path(source)
    if not path.is_file():
        if str(source) not in library():
            raise InputError(f"{source}: no such file or scenario; {suggest(source, library())}")
        path = library()[str(source)]
    text = path.read_text("utf-8")
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: not valid TOML: {error}") from None
    return Document(tables, str(source), path.resolve().parent, text, path.resolve())


def load(source: Source) -> Scenario:
    """A checked scenario from a file, a library name, or the tables of a file as a mapping."""
    return source if isinstance(source, Scenario) else read(source).build()
