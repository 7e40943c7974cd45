"""Parts of a scenario that come from a table: life tables and mixes of entry ages."""

import csv
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from scenarios.distributions import Piecewise


@cache
def _us(sex: str) -> Piecewise:
    lines = (Path(__file__).parent / "life_tables" / "us.csv").read_text("utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    return Piecewise(
        breaks=tuple(float(row["age"]) for row in rows[1:]),
        rates=tuple(-math.log1p(-float(row[sex])) for row in rows),
        source=f"US period life table for 2017, {sex} (Social Security Administration)",
    )


def life_table_from(given: Mapping[str, Any], folder: Path) -> Piecewise:
    """Other-cause mortality from `{ life_table = "us", sex = ... }`."""
    if given["life_table"] != "us" or given.get("sex") not in ("male", "female"):
        raise ValueError('write { life_table = "us", sex = "male" } or "female"')
    return _us(given["sex"])


def entry_ages_from(given: Mapping[str, Any], folder: Path) -> dict[str, list[float]]:
    """`ages` and `weights` from `{ file = ... }`."""
    with (folder / given["file"]).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {
        "ages": [float(row["age"]) for row in rows],
        "weights": [float(row["weight"]) for row in rows],
    }
