"""Memory and start-up, each measured on whole processes."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import WORKLOAD, Row, least_seconds, peak_megabytes, seconds

SOJOURN = [sys.executable, "-m", "sojourn"]


def rows() -> Iterator[Row]:
    for package in ("sojourn", "calibrate", "microsim", "analytic", "scenarios"):
        # An install does this, as it did for the libraries; a checkout may have no bytecode.
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    run = [*SOJOURN, "run", "nlst"]
    _quietly(run)  # compiles the kernels, if they are not cached yet
    imports = [sys.executable, "-c", "import numpy, scipy, pandas, numba"]
    commands = (partial(_quietly, c) for c in (run, imports, [*SOJOURN, "--help"]))
    running, importing, helping = least_seconds(*commands, repeats=9, clock=time.monotonic)
    libraries = "against importing NumPy, SciPy, pandas and numba"
    yield Row(f"`sojourn run nlst`, {libraries} (wall time)", running, importing, "s", most=1.5)
    yield Row("`sojourn --help`, against the same", helping, importing, "s")

    first, second = map(min, zip(*(_first_two(run) for _ in range(3)), strict=True))
    yield Row("the first `sojourn run nlst`, against the second", first, second, "s", most=4)

    large, small = (
        peak_megabytes([*SOJOURN, "run", str(WORKLOAD), "--size", str(10**k)]) for k in (9, 7)
    )
    yield Row("peak memory at 1e9 lives, against 1e7", large, small, "MB", most=1.1)
    yield Row("peak memory at 1e9 lives, against its limit", large, 500, "MB", most=1)


def _quietly(command: list[str], **variables: str) -> None:
    subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)


def _first_two(command: list[str]) -> list[float]:
    """The CPU seconds of two runs, of which the first finds no kernels compiled."""
    with tempfile.TemporaryDirectory() as folder:
        work = partial(_quietly, command, NUMBA_CACHE_DIR=folder)
        return [seconds(work, _seconds_of_children) for _ in range(2)]


def _seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system
