"""Saving results as JSON, and loading them again. Nothing in a file is ever run or imported."""

import dataclasses
import json
import math
import os
import pkgutil
import re
import warnings
from collections.abc import Iterator, Mapping
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios import limits
from scenarios.errors import InputError, SojournWarning
from scenarios.loading import input_files
from scenarios.scenario import Scenario
from scenarios.tables.decoding import decode, read_bytes
from scenarios.writing import write_text
from sojourn.result import Result

FORMAT = 1

_DTYPES = re.compile(r"bool(ean)?|([uU]?[iI]nt|[fF]loat)(8|16|32|64)|object|str|string")
_PYTHON = (
    "the scenario holds Python code (a policy, or a distribution of your own), which a file "
    "cannot keep; its other settings are on record there, but the result loads with no scenario"
)


def save(result: Result, path: str | PathLike[str]) -> None:
    """Write a result whole, with its scenario, seed, engine and version."""
    saver = _Saver(Path(path).absolute().parent)
    fields = {f.name: saver.value(getattr(result, f.name)) for f in dataclasses.fields(result)}
    document = {"format": FORMAT, "result": type(result).__name__, "fields": fields}
    write_text(path, json.dumps(document, allow_nan=False) + "\n", saver.inputs)
    if saver.lost_code:
        warnings.warn(f"{path}: {_PYTHON}", SojournWarning, stacklevel=3)


def load_result(path: str | PathLike[str]) -> Result:
    """A result as it was saved, of the same class and equal to the last digit."""
    origin = os.fspath(path)
    text, _ = decode(read_bytes(Path(path), origin, limits.RESULT_BYTES), origin)
    try:
        document = json.loads(text)
        version, name, saved = (document[key] for key in ("format", "result", "fields"))
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            f"{origin}: is not a saved result, or is cut short; write one with --save or .save()"
        ) from None
    kind = _result_class(name)
    if version != FORMAT or kind is None:
        raise InputError(
            f"{origin}: holds a {name!s:.40} in format {version!s:.20}, which this Sojourn does "
            "not know; upgrade Sojourn"
        )
    loader = _Loader(Path(path).absolute().parent)
    try:
        known = {field.name for field in dataclasses.fields(kind)}
        fields = {key: loader.value(value) for key, value in saved.items() if key in known}
        if loader.lost_code:
            fields["warnings"] = (*fields["warnings"], _PYTHON)
        result = kind(**fields)
        _check_fields(result)
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"{origin}: is damaged ({error!s:.200}); save the result again") from None
    if loader.lost_code:
        warnings.warn(f"{origin}: {_PYTHON}", SojournWarning, stacklevel=2)
    return result


def _check_fields(result: Result) -> None:
    kinds: dict[str, Any] = {
        "table": pd.DataFrame,
        "scenario": Scenario | None,
        "engine": str | None,
        "seed": int | None,
        "warnings": tuple | list,
        "version": str,
    }
    for name, kind in kinds.items():
        if not isinstance(getattr(result, name), kind):
            raise TypeError(f"{name} is of the wrong type")


def _result_class(name: object) -> type[Result] | None:
    """The file only chooses among classes that are defined by the time our modules are in."""

    def family(kind: type[Result]) -> Iterator[type[Result]]:
        yield kind
        for child in kind.__subclasses__():
            yield from family(child)

    ours = pkgutil.iter_modules([os.fspath(Path(__file__).parent)])
    modules = {module.name for module in ours} - {"__main__", "cli", "plots", "reports"}
    # RunResult is in `running`, and so on: trying the likeliest first saves the other imports.
    likely = sorted(modules, key=lambda module: (module[:3] != str(name)[:3].lower(), module))
    for module in ("result", *likely):
        import_module(f"sojourn.{module}")
        if found := [kind for kind in family(Result) if kind.__name__ == name]:
            return found[-1]
    return None


class _Saver:
    """Values as JSON. Whatever JSON lacks is an object with one key, which names its type."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.inputs: list[Path] = []
        self.lost_code = False

    def value(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if value is pd.NA:
            return {"missing": None}
        if isinstance(value, list):
            return [self.value(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.value(list(value))}
        if isinstance(value, Mapping):
            return {"mapping": [self.value(list(item)) for item in value.items()]}
        if isinstance(value, pd.DataFrame):
            return {"table": self._table(value)}
        if isinstance(value, Scenario):
            return {"scenario": self._scenario(value)}
        raise TypeError(f"a result holds tables, scenarios and JSON values, not {type(value)}")

    def _table(self, table: pd.DataFrame) -> dict[str, Any]:
        saved: dict[str, Any] = {
            "rows": len(table),
            "columns": [self._column(name, column) for name, column in table.items()],
        }
        index = table.index
        if index.names != [None] or not index.equals(pd.RangeIndex(len(table))):
            levels = map(index.get_level_values, range(index.nlevels))
            saved["index"] = [self._column(level.name, level.to_series()) for level in levels]
        return saved

    def _column(self, name: Any, column: pd.Series) -> dict[str, Any]:
        saved = {"name": self.value(name), "type": column.dtype.name}
        if saved["type"] == "category":
            categories = self._column(None, column.cat.categories.to_series())
            codes = column.cat.codes.tolist()
            return saved | {"categories": categories, "ordered": column.cat.ordered, "codes": codes}
        if not _DTYPES.fullmatch(saved["type"]):
            raise TypeError(f"a result's table cannot hold a column of {column.dtype}")
        if saved["type"] != "object":
            column = column.astype(object).where(column.notna(), None)
        return saved | {"values": self.value(column.tolist())}

    def _scenario(self, scenario: Scenario) -> dict[str, Any]:
        self.inputs += input_files(scenario)
        # Life tables and entry ages are in the document as numbers, so their files may go.
        tables = json.loads(json.dumps(scenario.document(), default=_described))
        saved = {"origin": scenario.origin, "tables": tables}
        if scenario.data:
            saved["folder"] = _relative(scenario.folder, self.folder)
        try:
            whole = Scenario.build(tables) == scenario
        except InputError:
            whole = False
        self.lost_code |= not whole
        return saved if whole else saved | {"python": True}


def _described(code: Any) -> dict[str, str]:
    """Python code, by name alone."""
    if hasattr(code, "dist") and hasattr(code, "kwds"):
        given = [*map(str, code.args), *(f"{key}={value}" for key, value in code.kwds.items())]
        return {"python": f"{code.dist.name}({', '.join(given)})"}
    return {"python": getattr(code, "__qualname__", type(code).__qualname__)}


def _relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), start.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return path.resolve().as_posix()


class _Loader:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.lost_code = False

    def value(self, saved: Any) -> Any:
        if isinstance(saved, list):
            return [self.value(item) if isinstance(item, list | dict) else item for item in saved]
        if not isinstance(saved, dict):
            return saved
        ((kind, content),) = saved.items()
        match kind:
            case "float":
                return float(content)
            case "missing":
                return pd.NA
            case "tuple":
                return tuple(self.value(content))
            case "mapping":
                return dict(self.value(content))
            case "table":
                return self._table(content)
            case "scenario":
                return self._scenario(content)
        raise ValueError(f"unknown type {kind!r}")

    def _table(self, saved: Mapping[str, Any]) -> pd.DataFrame:
        columns = [self._column(column) for column in saved["columns"]]
        if any(len(column) != saved["rows"] for column in columns):
            raise ValueError("a column has lost or gained rows")
        table = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=range(saved["rows"]))
        if levels := [pd.Index(self._column(level)) for level in saved.get("index", ())]:
            table.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
        return table

    def _column(self, saved: Mapping[str, Any]) -> pd.Series:
        name = self.value(saved["name"])
        if saved["type"] == "category":
            categories = pd.Index(self._column(saved["categories"]))
            cells = pd.Categorical.from_codes(saved["codes"], categories, saved["ordered"])
            return pd.Series(cells, name=name)
        if not _DTYPES.fullmatch(saved["type"]):
            raise ValueError(f"unknown type of column {saved['type']!r}")
        values = self.value(saved["values"])
        # Before version 3, pandas takes 'str' to mean that None becomes the word.
        old = saved["type"] == "str" and int(pd.__version__.partition(".")[0]) < 3
        return pd.Series(values, dtype=object if old else saved["type"], name=name)

    def _scenario(self, saved: Mapping[str, Any]) -> Scenario | None:
        if saved.get("python"):
            self.lost_code = True
            return None
        folder = (self.folder / saved.get("folder", ".")).resolve()
        return Scenario.build(saved["tables"], str(saved["origin"]), folder)
