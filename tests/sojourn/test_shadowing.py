import subprocess
import sys

import pytest

from sojourn.shadowing import PACKAGES


def run_in(folder, code="import sojourn"):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", [*(f"{name}.py" for name in PACKAGES), "scenarios/__init__.py"])
def test_a_users_file_that_hides_a_package_is_named_and_not_run(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("print('ran')")
    done = run_in(tmp_path)
    assert f"{tmp_path / name.partition('/')[0]} hides Sojourn's own package" in done.stderr
    assert not done.stdout


def test_also_if_it_was_imported_first(tmp_path):
    (tmp_path / "calibrate.py").touch()
    assert "rename it" in run_in(tmp_path, "import calibrate, sojourn").stderr


def test_a_plain_folder_of_scenarios_hides_nothing(tmp_path):
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios" / "mine.toml").touch()
    assert run_in(tmp_path, "import sojourn, scenarios.errors").returncode == 0
