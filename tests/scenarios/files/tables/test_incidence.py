import datetime
import math

import pytest

from tests.scenarios.files.tables.forms import workbook

PLAIN = "age,cases,population\n"
LONG = "age,stage,count,population\n"
SUMMARY = {"early": "Localized", "late": ["Regional", "Distant"]}
EXPECTED = {
    "age_from": [50, 55],
    "age_to": [54, math.inf],
    "early": [10, 11],
    "late": [50, 52],
    "person_years": [9000, 8000],
}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("age_from,age_to,early,late,person_years\n55,,11,52,8000\n50,54,10,50,9000", {}),
        ("age,cases_early,cases_late,cases,pop\n50-54,10,50,60,9000\n55+,11,52,63,8000", {}),
        (
            "age,I-II,III-IV,pop\n50-54,10,50,9000\n55+,11,52,8000",
            {"columns": {"early": "I-II", "late": "III-IV"}},
        ),
        (
            "age,Stage I-II,Stage III-IV,pop\n50-54,10,50,9000\n55+,11,52,8000",
            {"stages": {"early": "I-II", "late": "III-IV"}},
        ),
        (
            "Age,Localised,Regional,Distant,Unstaged,Total,Population\n"
            "50-54,10,20,30,7,67,9000\n55+,11,21,31,8,71,8000\nAll ages,21,41,61,15,138,17000",
            {"stages": SUMMARY},
        ),
        (
            ",Localized,,Regional,,Distant,,\nAge,Count,Rate,Count,Rate,Count,Rate,Population\n"
            "50-54,10,1.1,20,2.2,30,3.3,9000\n55+,11,1.4,21,2.6,31,3.9,8000",
            {"stages": SUMMARY},
        ),
        (
            ",Rate per 1000,,Cases,,\nAge,Early,Late,Early,Late,Population\n"
            "50-54,1,6,10,50,9000\n55+,1,7,11,52,8000",
            {},
        ),
        (
            ",Males,,,Females,,\nAge,Early,Late,Population,Early,Late,Population\n"
            "50-54,4,20,4000,6,30,5000\n55+,5,21,3000,6,31,5000",
            {"where": {"sex": ["male", "female"]}},
        ),
        (
            LONG + "50-54,Localized,10,9000\n50-54,Regional,20,9000\n50-54,Distant,30,9000\n"
            "50-54,All stages,67,9000\n50-54,Unknown/unstaged,7,9000\n"
            "55+,Distant,31,8000\n55+,Localized,11,\n55+,Regional,21,\nUnknown,Distant,3,0",
            {"stages": SUMMARY},
        ),
        (
            "year,age,early,late,population\n2001,50-54,4,20,4500\n2001,55+,5,21,4000\n"
            "2002,50-54,6,30,4500\n2002,55+,6,31,4000\n2003,50-54,1,1,99\n2003,55+,1,1,99",
            {"where": {"year": [2001, 2002]}},
        ),
        (
            "site,age,early,late,population\ncolon,50-54,4,20,9000\ncolon,55+,5,21,8000\n"
            "rectum,50-54,6,30,9000\nrectum,55+,6,31,8000",
            {"where": {"site": ["Colon", "Rectum"]}},
        ),
        ("age,early,late,pop\n50+,21,102,17000\n50-54,10,50,9000\n55+,11,52,8000", {}),
        (
            "site,age_from,age_to,early,late,pop\n"
            "x,50,54,10,50,9000\nx,55,999,11,52,8000\nTotal,105,1053,21,102,17000",
            {},
        ),
    ],
)
def test_layouts_give_one_table(reads, content, options):
    assert reads("incidence", content, **options).values == EXPECTED


@pytest.mark.parametrize("mark", ["^", "~", "Suppressed", "<16", "*", "-", "", "NA"])
def test_a_suppressed_count_is_missing_and_so_is_any_sum_of_it(reads, mark):
    content = f"age,localized,regional,distant,pop\n50-54,10,{mark},30,9000\n55-59,0,1,2,8000"
    table = reads("incidence", content, stages=SUMMARY)
    assert table.values["early"] == [10, 0]
    assert math.isnan(table.values["late"][0])
    assert table.values["late"][1] == 3
    assert "row 2: cases is suppressed" in table.notes[0]


def test_an_absent_row_is_not_zero(reads):
    content = LONG + "50-54,Localized,1,90\n50-54,Regional,2,90\n50-54,Distant,3,90\n"
    table = reads("incidence", content + "55-59,Distant,4,80", stages=SUMMARY)
    assert table.frame.isna().to_numpy().sum() == 2
    assert all("missing and not as 0" in note for note in table.notes)


def test_cases_left_out_are_counted_in_a_note(reads):
    content = LONG + "50-54,early,1,90\n50-54,late,2,90\n50-54,Unknown,7,90\nUnknown,late,3,0"
    assert reads("incidence", content).notes == (
        "table.csv: row 5 set aside: age 'Unknown', with 3 cases",
        "table.csv: row 4 set aside: stage 'Unknown', with 7 cases",
    )


def test_a_column_that_may_be_a_stage_is_named(reads):
    content = "age,low,middle,high,pop\n50-54,1,2,3,90"
    table = reads("incidence", content, stages={"early": "low", "late": "high"})
    assert "'middle' is a stage" in table.notes[0]


@pytest.mark.parametrize("groups", [["50-54", "60-64"], [52, 53, 54, 60, 61]])
def test_gaps_are_named(reads, groups):
    table = reads("incidence", PLAIN + "\n".join(f"{group},1,90" for group in groups))
    assert table.notes == ("table.csv: there is a gap: no row covers ages 55-59",)


def test_dates_in_a_workbook_turn_back_into_ages(reads):
    ages = ["<1", datetime.date(2024, 1, 4), datetime.date(2024, 9, 5), datetime.date(2014, 10, 1)]
    table = reads("incidence", workbook(a=[["age", "cases", "pop"], *([a, 1, 9] for a in ages)]))
    assert (table.values["age_from"], table.values["age_to"]) == ([0, 1, 5, 10], [0, 4, 9, 14])
    assert "into dates" in table.notes[0]


def test_cdc_wonder_with_totals_and_notes(reads):
    content = (
        '"Notes"\t"Year"\t"Year Code"\t"Age Groups"\t"Age Groups Code"\tCount\tPopulation\r\n'
        '\t"2001"\t"2001"\t"< 1 year"\t"1"\tSuppressed\t400\r\n'
        '\t"2001"\t"2001"\t"1-4 years"\t"1-4"\t17\t1600\r\n'
        '"Total"\t"2001"\t"2001"\t\t\t19\t2000\r\n"Total"\t\t\t\t\t19\t2000\r\n'
        '"---"\r\n"Dataset: simulated, 2001"\r\n"1. Counts under 16 are suppressed."\r\n'
    )
    table = reads("incidence", content)
    assert table.values["age_from"] == [0, 1]
    assert table.frame.cases.sum() == 17
    assert table.log.aside["a total"] == [4, 5]


@pytest.mark.parametrize(
    ("form", "rows"),
    [
        ("quotedlabels", '"00 years",0.5,2,400\n"01-04 years",1,16,1600'),
        ("numeric", "0,0.5,2,400\n1,1,16,1600"),
    ],
)
def test_seer_stat_takes_its_header_and_labels_from_the_dictionary(reads, tmp_path, form, rows):
    (tmp_path / "table.dic").write_text(
        f"[Export Options]\nVariable format={form}\nVariable names included=false\n"
        "[Variables]\nVar1Name=Age recode with <1 year olds\nVar1Dimension=Row\n"
        "Var2Name=Crude Rate\nVar3Name=Count\nVar4Name=Population\n"
        '[Format=Age recode with <1 year olds]\n0="00 years"\n1="01-04 years"\n'
    )
    table = reads("incidence", rows)
    assert table.frame.to_numpy().tolist() == [[0, 0, 2, 400], [1, 4, 16, 1600]]
    assert table.rows == [1, 2]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (PLAIN + "50-59,1,90\n55-64,1,90", {}, "row 3: ages 55-64 overlap 50-59 in row 2"),
        (PLAIN + "50-55,1,90\n55-60,1,90", {}, "so write 50-54"),
        (PLAIN + "50-54,1,90\n50-54,2,90", {}, "row 3: has the same age as row 2"),
        (PLAIN + "50,1,90\n55,1,90\n60+,1,90", {}, "stand for groups"),
        (PLAIN + "45296,1,90", {}, "into a date"),
        (PLAIN + "50-54,120,90", {}, "not in thousands"),
        (PLAIN + "50-54,1.250,900000", {}, "ambiguous"),
        (PLAIN + "50-54,^,9000", {}, "no age group with both"),
        ("age;early;late;pop\n50-54;12.345;1.678;2651514", {}, "ambiguous"),
        ("age,rate per 100000\n50-54,12", {}, "a likelihood needs counts"),
        ("age,early (%),late (%),pop\n50-54,40,60,900", {}, "a likelihood needs counts"),
        ("age,rate,pop\n50-54,12,900", {"columns": {"cases": "rate"}}, "is a rate"),
        ("age,cases,Population (%)\n50-54,12,900", {}, "no column for person_years"),
        ("Age recode,count,pop\n0,1,90\n1,1,90", {}, "holds codes"),
        ("age_from,cases,pop\n50,1,90", {}, "no column for age_to"),
        ("age_from,age_to,cases,pop\n50,45,1,90", {}, "age_to is below"),
        ("state,count,population\nOhio,1,90", {}, "no column for age"),
        (LONG + "50-54,I,1,90\n50-54,IV,2,90", {}, "'I', 'IV' is early or late"),
        (LONG + "50-54,I,1,90", {"stages": {"early": "I", "late": "VI"}}, "no stage 'VI'"),
        (LONG + "50-54,early,1,90\n50-54,late,2,80", {}, "share its people"),
        (LONG + "50-54,early,1,90", {}, "no late cases"),
        (
            "age,localized,regional,distant,pop\n50-54,1,2,3,90",
            {"stages": {"early": "localized", "late": "distant"}},
            "'regional' is early or late",
        ),
    ],
)
def test_refusals_name_the_cause(refusal, content, options, words):
    assert words in refusal("incidence", content, **options)


GROUPS = "year,sex,race,age,cases,rate,pop\n" + "".join(
    f"{year},{sex},{race},50-54,{len(sex) + len(year)},{len(sex) / 7},90\n"
    for year in ("2001", "2002", "2001-2002")
    for sex in ("Male", "Female", "Both sexes")
    for race in ("A", "B")
)


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({}, "year: '2001', '2002', '2001-2002'; sex: 'Male', 'Female', 'Both sexes'; race"),
        ({"year": 2001, "race": "A"}, 'where = { sex = "Male" }'),
        ({"year": 1999}, "'2001', '2002', '2001-2002'"),
        ({"year": [2001, "2001-2002"]}, "2001 overlaps 2001-2002"),
        ({"sex": ["male", "Both sexes"]}, "is a total"),
        ({"year": 2001, "sex": "f", "race": ["A", "B"]}, "the same people twice"),
    ],
)
def test_groups_are_never_added_up_unasked_or_twice(refusal, where, words):
    assert words in refusal("incidence", GROUPS, where=where)
