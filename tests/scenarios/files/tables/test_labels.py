import math

import pytest

from sojourn.scenarios.files.tables import labels


@pytest.mark.parametrize(
    ("group", "written"),
    [
        ((0, 0), ["00 years", "< 1 year", "<1", "Under 1", "0", 0.0, "Y_LT1"]),
        ((0, 4), ["<5", "0-4", "[0,5)", "<=4"]),
        ((1, 4), ["01-04 years", "1 - 4", "1 to 4 yrs", "Aged 1-4"]),
        ((60, 64), ["60\u201364", "60\u201464", "60 to under 65", "60-<65", "[60, 64]", "Y60-64"]),
        (
            (85, math.inf),
            ["85+", "85+ years", "85 and over", "85 years or older", "\u226585", ">84"],
        ),
        ((52.5, 52.5), ["52.5", "52,5", 52.5, "5.25E+01"]),
    ],
)
def test_ages_as_they_are_written(group, written):
    assert [labels.age_group(label) for label in written] == [group] * len(written)


@pytest.mark.parametrize(
    "label", ["Unknown", "", ">85", "0-11 months", "-5", "1999", "1,234", "4-Jan"]
)
def test_what_is_not_plainly_an_age(label):
    assert labels.age_group(label) is None


@pytest.mark.parametrize(
    ("group", "written"),
    [
        ((1, 4), ["4-Jan", "01-Apr", "Jan-04", "1/4/2024", "01.04.2013", "2024-04-01", "04-janv"]),
        ((5, 9), ["9-May", "05. Sep", "2021-05-09 00:00:00", "2021-09-05"]),
        ((10, 14), ["14-Oct", "Oct-14", "Okt 14", "2014-10-01", "2023-10-14", "01/10/2014"]),
        (None, ["2023-03-27", "Summer", "50-54", "Oct"]),
    ],
)
def test_age_groups_that_became_dates(group, written):
    assert [labels.age_group_from_date(label) for label in written] == [group] * len(written)
