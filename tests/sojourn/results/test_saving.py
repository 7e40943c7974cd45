import dataclasses
import json
import math
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn
from sojourn.results.base import Result
from sojourn.results.loading import load_result
from sojourn.scenarios.errors import InputError, SojournWarning
from tests.scenarios.test_loading import CLEAN, ODD, places

STORED = Path(__file__).parent / "saved-format-1.json"
TABLE = pd.DataFrame({"value": [1.0]})


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AnyResult(Result):
    extra: object = None


def again(result, folder):
    result.save(folder / "saved.json")
    return load_result(folder / "saved.json")


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(
            {
                "round": [0, "all", 2.0, None],
                "value": [0.1 + 0.2, 5e-324, -math.inf, math.nan],
                "count": [1, 2, 3, 2**62 + 1],
                "single": np.array([0.1, 1, 2, 3], "float32"),
                "name": ["nan", "1", "\u00e9", None],
                "flag": [True, False, True, True],
                "nullable": pd.array([1, None, 3, 4], "Int16"),
                "mode": pd.Categorical(["b", None, "a", "b"], ["b", "a", "c"], ordered=True),
                "se": math.nan,
            }
        ),
        pd.DataFrame([[1.0, 0.5]], index=pd.Index(["a"], name="parameter"), columns=["a", "a"]),
        pd.DataFrame({"a": [1, 1], "b": ["x", "y"], "c": [3, 4]}).set_index(["a", "b"]),
        pd.DataFrame({"a": [1.5, 2.5, 3.5]}).iloc[1:],
        pd.DataFrame({"a": [1.5]}).iloc[:0],
        pd.DataFrame(),
    ],
)
def test_tables_come_back_exactly(tmp_path, table):
    loaded = again(Result(table=table), tmp_path).table
    pd.testing.assert_frame_equal(loaded, table, check_exact=True)
    assert repr(loaded.to_numpy().tolist()) == repr(table.to_numpy().tolist())


def test_any_subclass_with_any_plain_values(tmp_path):
    extra = {"table": (1, [2.0, math.inf], None), 3: {"float": "inf"}, "n": np.int64(4)}
    loaded = again(AnyResult(table=TABLE, extra=extra, seed=2**63, version="0.1"), tmp_path)
    assert (type(loaded), loaded.extra, loaded.seed, loaded.version) == (
        AnyResult,
        extra,
        2**63,
        "0.1",
    )


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "life.csv").write_text("age,mx\n0-59,0.002\n60+,0.04")
    text = CLEAN.replace('life_table = "us", sex = "both"', 'life_table = "life.csv"')
    (tmp_path / "s.toml").write_text(text, "utf-8")
    return sojourn.load(tmp_path / "s.toml")


def test_a_result_outlives_its_files_and_can_be_made_again(tmp_path, scenario):
    result = sojourn.run(scenario, engine="analytic")
    result.save(tmp_path / "saved.json")
    for name in ("life.csv", "s.toml"):
        (tmp_path / name).unlink()
    loaded = load_result(tmp_path / "saved.json")
    assert (loaded.scenario, loaded.engine, loaded.version) == (
        scenario,
        "analytic",
        sojourn.__version__,
    )
    pd.testing.assert_frame_equal(loaded.table, result.table, check_exact=True)
    pd.testing.assert_frame_equal(
        sojourn.run(loaded.scenario, engine="analytic").table, result.table
    )


@pytest.mark.parametrize("name", ["life.csv", "s.toml"])
def test_saving_never_overwrites_an_input(tmp_path, scenario, name):
    with pytest.raises(InputError, match="would overwrite"):
        Result(table=TABLE, scenario=scenario).save(tmp_path / name)


def yearly(history):
    return 1


@pytest.mark.parametrize("recorded", ["yearly", "gamma(2, scale=3)"])
def test_python_code_is_recorded_by_name_and_not_kept(tmp_path, scenario, recorded):
    from scipy import stats

    changes = {"disease.lung.onset": stats.gamma(2, scale=3)}
    if recorded == "yearly":
        changes = {"arm.ct": {"test": "ct", "policy": yearly}}
    with pytest.warns(SojournWarning, match="holds Python code") as caught:
        loaded = again(Result(table=TABLE, scenario=scenario.replace(changes)), tmp_path)
    assert len(caught) == 2
    assert loaded.scenario is None
    assert loaded.table.equals(TABLE)
    assert f'"python": "{recorded}"' in (tmp_path / "saved.json").read_text()


def test_a_file_in_format_1_still_loads():
    result = load_result(STORED)
    assert (type(result).__name__, result.engine, result.seed) == ("RunResult", "simpy", 7)
    assert result.scenario.test["ct"].sensitivity == 0.85
    screens = result.table.query("measure == 'screens' and arm == 'ct'")
    assert screens["round"].tolist() == [1, "all"]
    assert screens.value.tolist() == [1, 1]


@pytest.mark.slow
def test_every_class_of_result_is_found_by_a_new_process():
    sources = "".join(p.read_text("utf-8") for p in Path(sojourn.__file__).parent.rglob("*.py"))
    names = [line[6:].partition("(")[0] for line in sources.splitlines() if "(Result):" in line]
    assert "ReproductionResult" in names
    code = f"from sojourn.results.loading import _result_class as f; assert all(map(f, {names}))"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('{"format": 1', '{"format": 2', "upgrade Sojourn"),
        ('"RunResult"', '"this.s"', "does not know"),
        ('"float64"', '"datetime64"', "is damaged"),
        ('"seed": 7', '"seed": [7]', "is damaged"),
        ('"fields"', "", "cut short"),
    ],
)
def test_other_files_are_refused(tmp_path, old, new, words):
    (tmp_path / "r.json").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        load_result(tmp_path / "r.json")
    assert "this" not in sys.modules


@settings(max_examples=60)
@given(st.data())
def test_a_damaged_file_gives_a_result_or_our_error(tmp_path, data):
    node = document = json.loads(STORED.read_text())
    early = [steps for steps in places(document) if not isinstance(steps[-1], int) or not steps[-1]]
    *steps, last = data.draw(st.sampled_from(early))
    for step in steps:
        node = node[step]
    node[last] = data.draw(st.sampled_from([*ODD, None]))
    (tmp_path / "r.json").write_text(json.dumps(document, default=str))
    with suppress(InputError):
        assert isinstance(load_result(tmp_path / "r.json").table, pd.DataFrame)
