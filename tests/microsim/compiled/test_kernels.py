"""Kernels in a fresh process: from the cache, and where no cache can be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sojourn.microsim.sampling import Sampler
from sojourn.microsim.simulation import simulate
from tests.microsim.examples import crowded, simple

ROOT = Path(__file__).parents[3]


def fresh(code, folder=ROOT, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR" or not variables}
    script = f"""
from sojourn.microsim import natural_history as histories
from sojourn.microsim.sampling import Sampler
from sojourn.microsim.simulation import simulate
from tests.microsim.examples import crowded, simple
hits = histories._draw_keys.stats.cache_hits
print({code}, len(hits), histories.__file__.startswith({str(folder)!r}))
"""
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, cwd=folder, env=environment | variables, text=True)


def test_every_kernel_runs_from_the_cache():
    total = simulate(crowded()).table.se.sum()
    years = Sampler(crowded()).sample("both", 0, 99).exit.sum()
    code = "simulate(crowded()).table.se.sum(), Sampler(crowded()).sample('both', 0, 99).exit.sum()"
    assert fresh(code) == f"{total} {years} 1 True\n"


@pytest.mark.slow
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_install(tmp_path, home_is_writable):
    ignore = shutil.ignore_patterns("__pycache__")
    for package in ("sojourn", "scenarios", "microsim", "tests/microsim"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=ignore)
    # A file in the folder's place stops even root from writing there.
    for folder in (tmp_path / "microsim").rglob("__init__.py"):
        folder.with_name("__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    variables = {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    total, code = simulate(simple()).table.se.sum(), "simulate(simple()).table.se.sum()"
    assert fresh(code, tmp_path, **variables) == f"{total} 0 True\n"
    if home_is_writable:
        assert fresh(code, tmp_path, **variables) == f"{total} 1 True\n"
