"""The fitted scenario is written whole, in every layout that TOML allows."""

import tomllib

import pytest

import sojourn
from tests.calibrate.studies import COUNTS, quick

REST = """
[arm.screened]
test = "film"
screens = [0, 1, 2, 3, 4]

[[data]]
kind = "rounds"
file = "counts.csv"
"""
LAYOUTS = {
    "dotted keys": """format = 1
population.entry_age = 55
population.mortality.life_table = "life.csv"
population.follow_up = 5  # kept
[disease.breast]
onset.family = "exponential"
early_to_clinical.family = "exponential"
onset.rate.fit = 0.003
early_to_clinical.rate = { fit = 0.3 }
onset.shift = 45
onset.rate.upper = 1
[test]
film.sensitivity.fit = 0.7
""",
    "tables out of order": """format = 1
[disease.breast.onset]
family = "exponential"
shift = 45
[population]
entry_age = 55
follow_up = 5  # kept
[disease.breast.early_to_clinical]
family = "exponential"
rate.fit = 0.3
[test.film.sensitivity]
fit = 0.7
[disease.breast.onset.rate]
fit = 0.003
[population.mortality]
life_table = "life.csv"
""",
    "dotted keys in inline tables": """format = 1
population = { entry_age = 55, mortality.life_table = "life.csv", follow_up = 5 }  # kept
test.film = { sensitivity.fit = 0.7 }
[disease.breast]
onset = { family = "exponential", rate.fit = 0.003, shift = 45, rate.upper = 1 }
early_to_clinical = { family = "exponential", rate = { fit = 0.3 } }
""",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_written_to_another_folder(layout, tmp_path):
    (tmp_path / "counts.csv").write_text(COUNTS)
    (tmp_path / "life.csv").write_text("age,qx\n" + "".join(f"{a},0.01\n" for a in range(110)))
    (tmp_path / "trial.toml").write_text(LAYOUTS[layout] + REST)
    (path := tmp_path / "results" / "fitted.toml").parent.mkdir()
    result = quick(tmp_path / "trial.toml", intervals="none")
    result.write_scenario(path)
    written = sojourn.load(path)
    assert (written.disease, written.test) == (result.scenario.disease, result.scenario.test)
    assert tomllib.loads(path.read_text())["data"][0]["file"] == "../counts.csv"
    assert "# kept" in path.read_text()
