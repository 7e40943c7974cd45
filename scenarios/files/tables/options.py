"""What a scenario can say about a table that it names."""

import math
from numbers import Real
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from sojourn.scenarios import limits
from sojourn.scenarios.parts import FrozenDict, Named, Part, sized


def _label(given: Any) -> str:
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, Real) and abs(given) < math.inf:  # type: ignore[operator]
        return str(given).removesuffix(".0")
    if not isinstance(given, str):
        raise ValueError(f"is {given!r:.60}; write it as it stands in the file, in quotes")
    return given


def _labels(given: Any) -> tuple[str, ...]:
    several = given if isinstance(given, list | tuple | range) else [given]
    if len(several) > limits.COLUMNS:
        raise ValueError(f"has {len(several):,} entries; the limit is {limits.COLUMNS:,}")
    return tuple(dict.fromkeys(map(_label, several)))


def _some(labels: tuple[str, ...]) -> tuple[str, ...]:
    if not labels:
        raise ValueError("is empty; give at least one value")
    return labels


def _path(given: Any) -> Any:
    return fspath(given) if isinstance(given, PathLike) else given


def located(file: str, folder: Path) -> Path:
    """Where a file that a scenario names is."""
    return folder / (Path.home() / file[2:] if file.startswith("~/") else file)


FileName = Annotated[str, BeforeValidator(_path)]
Label = Annotated[str, PlainValidator(_label, json_schema_input_type=str | int)]
Labels = Annotated[
    tuple[str, ...],
    PlainValidator(_labels, json_schema_input_type=str | int | bool | list[str | int]),
]


class Stages(Part):
    """Which of a file's stages count as `early`, which as `late`, and which to `omit`."""

    early: Annotated[Labels, AfterValidator(_some)]
    late: Annotated[Labels, AfterValidator(_some)]
    omit: Labels = ()

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        from sojourn.scenarios.files.tables.labels import stage_key

        seen: set[str] = set()
        for label in (*self.early, *self.late, *self.omit):
            if stage_key(label) in seen:
                raise ValueError(f"lists {label!r:.60} twice; put each stage in one group")
            seen.add(stage_key(label))
        return self


class TableOptions(Part):
    """How to read a table.

    `columns` gives the file's own header for any of our column names. `where` keeps the rows with
    a given value in a column, or adds up the rows with any of a list of values.
    """

    sheet: Label | None = None
    columns: Annotated[Named[Label], sized(0, limits.COLUMNS)] = Field(default_factory=FrozenDict)
    where: Annotated[Named[Annotated[Labels, AfterValidator(_some)]], sized(0, 100)] = Field(
        default_factory=FrozenDict
    )
    stages: Stages | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class TableFile(TableOptions):
    """A file that holds a table, and how to read it."""

    file: FileName
