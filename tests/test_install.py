"""Only `sojourn` is a top-level name, so a user's own files may have any other."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("sojourn", "calibrate", "microsim", "analytic", "scenarios")
RUN = "import sojourn; print(sojourn.run('nlst', engine='analytic').value('stage_shift', 'ct'))"


def stage_shift(folder, first=""):
    return float(subprocess.check_output([sys.executable, "-c", first + RUN], cwd=folder))


@pytest.fixture
def users_folder(tmp_path):
    folder = tmp_path / "work"
    (folder / "scenarios").mkdir(parents=True)
    for name in ("calibrate.py", "analytic.py", "microsim.py", "scenarios/__init__.py"):
        (folder / name).write_text("raise SystemExit('the wrong file was imported')")
    return folder


def test_a_users_files_hide_nothing(users_folder):
    assert stage_shift(users_folder) == pytest.approx(stage_shift(ROOT), rel=1e-12)


@pytest.mark.slow
def test_a_wheel_holds_every_file_under_one_name(users_folder, tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    for name in FOLDERS:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {
        f"sojourn/{path.relative_to(source).as_posix().removeprefix('sojourn/')}"
        for path in source.rglob("*.*")
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, source]
    subprocess.run(build, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
        wheel.extractall(target)
    first = f"import sys; sys.path.insert(1, {str(target)!r}); "
    assert stage_shift(users_folder, first) == pytest.approx(stage_shift(ROOT), rel=1e-12)
