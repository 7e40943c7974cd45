"""What an ordinary option adds to the cost of a whole default fit."""

import tomllib
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import sojourn
from benchmarks.measuring import Row, least_seconds

TRIAL = Path(__file__).parents[1] / "tests" / "calibrate" / "faults" / "overdiagnosis.toml"


def _fit(attendance: float) -> None:
    tables = tomllib.loads(TRIAL.read_text("utf-8"))
    tables["arm"]["ct"]["attendance"] = attendance
    tables["data"][0]["file"] = str(TRIAL.with_suffix(".csv"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sojourn.SojournWarning)
        sojourn.fit(tables, jobs=1)


def rows() -> Iterator[Row]:
    absent, present = least_seconds(partial(_fit, 0.9), partial(_fit, 1), repeats=2)
    yield Row("fit `overdiagnosis.toml`, attendance 0.9 / 1", absent, present, "s", most=2)
