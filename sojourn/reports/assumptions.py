"""A scenario's settings as tables, with no path of the machine that ran it."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sojourn.plots._canvas import no_folders
from sojourn.reports.page import Table, file_name
from sojourn.results.base import Result
from sojourn.scenarios.model.scenario import Scenario

_MOST_ITEMS = 30
_GROUPS = {"stratum": "Stratum", "disease": "Disease", "test": "Test", "arm": "Arm"}


def assumptions(scenario: Scenario) -> list[Table]:
    """A small table for the population, and for each stratum, disease, test, arm and data block."""
    document = scenario.document()
    population = {
        "entry_age": scenario.population.entry_age,
        "follow_up": "for life",
        "mortality": "none: nobody dies of other causes",
    } | document.get("population", {})
    population.pop("size", None)
    parts = [("Population", population)]
    for key, word in _GROUPS.items():
        unsaid = {"screens": "none"} if key == "arm" else {"differences": "none"}
        parts += [(f"{word}: {name}", own or unsaid) for name, own in document.get(key, {}).items()]
    parts += [(f"Data {k}", block) for k, block in enumerate(document.get("data", ()), 1)]
    parts += [(key.capitalize(), document[key]) for key in ("trial", "fit") if document.get(key)]
    return [Table(title, (), list(_settings(own)), labels=2) for title, own in parts]


def _settings(part: Mapping[str, Any], above: str = "") -> Iterator[list[str]]:
    for key, value in part.items():
        nested = isinstance(value, Mapping) and any(isinstance(v, Mapping) for v in value.values())
        if nested and "family" not in value:
            yield from _settings(value, f"{above}{key}.")
        else:
            yield [above + key, file_name(value) if key == "file" else _text(value)]


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        if value.get("family") == "piecewise" and value.get("source"):
            return str(value["source"])
        name = value.get("family") or value.get("model")
        rest = ", ".join(
            f"{key} {f'({_text(own)})' if isinstance(own, Mapping | list) else _text(own)}"
            for key, own in value.items()
            if own is not name or key not in ("family", "model")
        )
        return f"{name}: {rest}" if name else rest
    if isinstance(value, list):
        items = [f"({_text(item)})" if isinstance(item, list) else _text(item) for item in value]
        if len(items) > _MOST_ITEMS:
            items = [*items[:5], "\u2026", f"{items[-1]} ({len(items):,} in all)"]
        return ", ".join(items) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.6g}"
    if isinstance(value, str):
        return value
    # The text of a Python object would hold its address in memory.
    return f"{getattr(value, '__name__', type(value).__name__)}, given in Python"


def without_folders(result: Result) -> Callable[[str], str]:
    """A function that cuts each path in a message down to the file's name."""
    paths = [getattr(result, "against", None) or ""]
    if scenario := result.scenario:
        paths += [scenario.origin, *map(str, scenario.files), *(b.file for b in scenario.data)]
        paths += [str(scenario.folder / block.file) for block in scenario.data]
    known = sorted({os.fspath(path) for path in paths if path}, key=len, reverse=True)

    def tidy(message: str) -> str:
        for path in known:
            message = message.replace(path, file_name(path))
        return no_folders(message)

    return tidy
