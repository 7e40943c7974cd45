"""Agencies' own files, against totals that are worked out here without the reader."""

import csv
import math
from pathlib import Path

import openpyxl
import pytest

from sojourn.scenarios.errors import InputError
from sojourn.scenarios.files.population_tables import life_table_from
from tests.scenarios.files.tables.forms import read_file

DOWNLOADS = Path(__file__).parents[5] / "shared" / "data" / "downloads"
pytestmark = pytest.mark.skipif(not DOWNLOADS.is_dir(), reason=f"{DOWNLOADS} is absent")


def rows_of(name):
    return list(csv.reader((DOWNLOADS / name).read_text("utf-8-sig").splitlines()))


def incidence(name, **options):
    return read_file("incidence", DOWNLOADS / name, **options).frame


def test_seer_stat_years_add_up_to_its_own_total():
    total = incidence("seerstat_by_age.txt", where={"year": "2000-2022"})
    added = incidence("seerstat_by_age.txt", where={"year": range(2000, 2023)})
    assert total.to_numpy().tolist() == added.to_numpy().tolist()
    raw = [row for row in rows_of("seerstat_by_age.txt") if row[0] == "2000-2022"]
    assert total.cases.sum() == sum(int(row[3]) for row in raw)
    assert total.person_years.sum() == sum(int(row[4]) for row in raw)
    assert total.age_from.tolist() == [0, 1, *range(5, 95, 5)]
    assert total.age_to.tolist() == [0, *range(4, 90, 5), math.inf]


@pytest.mark.parametrize("site", ["All Sites", "Lung and Bronchus", "Large Intestine, NOS"])
def test_seer_stat_by_stage(site):
    stages = {"early": "Localized", "late": ["Regional", "Distant"]}
    frame = incidence("seerstat_site_age_stage.csv", where={"site": site}, stages=stages)
    raw = [row for row in rows_of("seerstat_site_age_stage.csv") if row[0] == site]
    assert frame.early.sum() == sum(int(row[7]) for row in raw if row[2] == "Localized")
    assert frame.late.sum() == sum(int(row[7]) for row in raw if row[2] in stages["late"])
    assert frame.person_years.tolist() == [19_057_826, 11_814_014, 7_509_895]


@pytest.mark.parametrize("year", ["1999", "2022"])
def test_cdc_wonder(year):
    frame = incidence("wonder_lung_by_age.csv", where={"year": year})
    raw = [row for row in rows_of("wonder_lung_by_age.csv") if row[1:2] == [year]]
    assert frame.cases.sum() == sum(int(row[7]) for row in raw if row[7] != "Suppressed")
    assert frame.cases.isna().tolist() == [row[7] == "Suppressed" for row in raw]
    assert frame.person_years.sum() == sum(int(row[8]) for row in raw)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("seerexplorer_by_age.csv", "has rates but no column for cases.*needs counts"),
        ("seerexplorer_trend_by_stage.csv", "has rates but no column for age or cases"),
        ("wonder_tab_notes.txt", "has no column for age;"),
        ("seerstat_by_age.dic", "holds no ages or counts"),
    ],
)
def test_files_that_lack_ages_or_counts(name, words):
    with pytest.raises(InputError, match=words):
        incidence(name)


def assert_survivors(name, printed, **options):
    """The reader goes by qx, so the file's own lx is a separate check, to its rounding."""
    mortality = life_table_from({"life_table": name, **options}, DOWNLOADS)
    assert len(printed) > 100
    assert 1e5 * mortality.sf(range(len(printed))) == pytest.approx(printed, abs=1.5)


@pytest.mark.parametrize(("sex", "flag"), [("female", "0"), ("male", "1")])
def test_nchs(sex, flag):
    name = "nchs_2011_retyped_cr_only.csv"
    assert_survivors(name, [int(row[3]) for row in rows_of(name) if row[1] == flag], sex=sex)


def test_ssa():
    name = "ssa_PerLifeTables_F_Alt2_TR2020.csv"
    printed = [int(row[3]) for row in rows_of(name) if row[0] == "2050"]
    assert_survivors(name, printed, year=2050, sex="female")


def test_ons():
    name = "ons_nationallifetables3yearuk.xlsx"
    book = openpyxl.load_workbook(DOWNLOADS / name, read_only=True)
    rows = list(book["1999-2001"].iter_rows(min_row=8, max_row=108, values_only=True))
    book.close()
    for sex, column in (("male", 3), ("female", 9)):
        assert_survivors(name, [row[column] for row in rows], sheet="1999-2001", sex=sex)
