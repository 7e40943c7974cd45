"""Files that release 1.0.0 misread or refused. Their numbers are made up.

Each line of `faults/cases.tsv` has a command, and either a plain file with the same numbers or a
word that the command's message must hold.
"""

import csv
import shlex
from pathlib import Path

import pandas as pd
import pytest

import sojourn

FOLDER = Path(__file__).parent / "faults"
CASES = list(csv.DictReader((FOLDER / "cases.tsv").read_text("utf-8").splitlines(), delimiter="\t"))


@pytest.fixture(autouse=True)
def _in_folder(monkeypatch):
    monkeypatch.chdir(FOLDER)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["command"].split()[1])
def test_a_file_is_read_rightly_or_its_fault_is_named(cli, case):
    arguments = shlex.split(case["command"])
    found = cli(*arguments, "--format", "csv")
    if case["same_as"]:
        clean = cli("check", *case["same_as"].split(), "--format", "csv")
        assert (found.status, clean.status) == (0, 0)
        pd.testing.assert_frame_equal(found.table, clean.table, rtol=1e-6, atol=0)
    else:
        assert found.status in (0, 2)
        assert case["words"] in found.err.lower().replace(Path(arguments[1]).stem, "")
        assert "did you mean" not in found.err


@pytest.mark.parametrize("name", ["survival_months", "survival_censored_flag"])
def test_months_and_a_flag_for_the_censored_give_the_right_mean(name):
    """An exponential mean is the total time over the deaths: 739 months and 10 deaths."""
    fitted = sojourn.fit(f"{name}.toml", jobs=1, starts=1, intervals="none")
    assert fitted.table.estimate.iloc[0] == pytest.approx(739 / 12 / 10, rel=1e-4)


def test_imputed_counts_are_fitted_as_they_are():
    """With no sojourn to speak of, a constant rate is the cases over the person-years."""
    table = sojourn.check("ncras_fractional_counts.csv").table
    assert table.early.iloc[0] == 34.85
    onset = {"family": "exponential", "rate": {"fit": 0.001}}
    disease = {"onset": onset, "mean_sojourn": 0.1, "mean_late_sojourn": 0.05, "late_share": 0.7}
    data = [{"kind": "incidence", "file": "ncras_fractional_counts.csv"}]
    fitted = sojourn.fit({"disease": {"d": disease}, "data": data}, jobs=1, starts=1)
    rate = (table.early + table.late).sum() / table.person_years.sum()
    assert fitted.table.estimate.iloc[0] == pytest.approx(rate, rel=2e-5)


def test_a_sheet_is_counted_among_the_visible_ones():
    assert sojourn.check("hidden_first.xlsx", sheet=1).table.cases.sum() == 700
    assert sojourn.check("hidden_first.xlsx").table.cases.sum() == 700
    assert sojourn.check("hidden_first.xlsx", sheet="old").table.cases.sum() == 10


def test_a_space_between_spaces_is_a_missing_count():
    table = sojourn.check("seerstat_spaces.txt").table
    assert table.cases.fillna(-1).tolist() == [-1, 50, 70, 90]
    assert table.age_from.tolist() == [50, 55, 60, 65]
