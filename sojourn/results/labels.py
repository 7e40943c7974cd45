"""How values and measures are named, in the terminal and in reports alike."""

import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

WORDS = {
    "screens": "screens",
    "false_positives": "false positives",
    "overdiagnosed": "overdiagnosed cases",
    "life_years_gained": "life-years gained",
    "late_stage_avoided": "late-stage cases avoided",
    "deaths_avoided": "disease deaths avoided",
}


def label(value: Any, inside: bool = False) -> str:
    """A value as the command line takes it. Python code goes by its name."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False) if inside else value
    if isinstance(value, Real):
        return str(value).removesuffix(".0")
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {label(item, True)}' for key, item in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(label(item, True) for item in value)}]"
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        given = [*map(label, value.args), *(f"{k}={label(v)}" for k, v in value.kwds.items())]
        return f"{value.dist.name}({', '.join(given)})"
    return str(getattr(value, "__name__", type(value).__name__))
