import math

import pytest

ROUNDS = "round,screened,screen_detected,interval\n"
BY_STAGE = {
    "round": [1, 2],
    "screened": [900, 800],
    "screen_detected": [12, 7],
    "interval": [3, 4],
    "screen_detected_early": [9, 6],
    "screen_detected_late": [3, 1],
    "interval_early": [1, 0],
    "interval_late": [2, 4],
}


@pytest.mark.parametrize(
    "content",
    [
        "round,stage,screened,screen_detected,interval\n"
        "2,late,800,1,4\n1,early,900,9,1\n1,late,900,3,2\n1,all,900,12,3\n2,early,800,6,0",
        "round,screened,screen_detected_early,screen_detected_late,early_interval,late_interval\n"
        "1,900,9,3,1,2\n2,800,6,1,0,4\nTotal,1700,15,4,1,6",
        "Round,Screened,Screen-detected,,Interval,\n,,Early,Late,Early,Late\n"
        "Round 1,900,9,3,1,2\n2nd,800,6,1,0,4",
        ",,Early,,Late,\nRound,Screened,Detected,Interval,Detected,Interval\n"
        "T1,900,9,1,3,2\nT2,800,6,0,1,4",
    ],
)
def test_by_stage_the_screened_are_counted_once(reads, content):
    assert reads("rounds", content).values == BY_STAGE


def test_by_age_and_stratum(reads):
    rows = (
        "m,50-59,1,90,2,1\nm,60-69,1,80,3,1\nm,50-69,1,170,5,2\nf,50-69,1,70,1,0\nall,50-69,1,9,9,9"
    )
    table = reads("rounds", f"stratum,entry_age,{ROUNDS}{rows}")
    assert table.frame.to_numpy().tolist() == [
        ["f", 50, 69, 1, 70, 1, 0],
        ["m", 50, 59, 1, 90, 2, 1],
        ["m", 60, 69, 1, 80, 3, 1],
    ]
    assert table.log.aside == {"a total": [6], "the total of other age groups": [4]}


def test_a_column_that_says_all_throughout_divides_nothing(reads):
    assert reads("rounds", f"stage,{ROUNDS}all,1,90,2,1").frame.to_numpy().tolist() == [
        [1, 90, 2, 1]
    ]


@pytest.mark.parametrize("content", [ROUNDS + "1,90,2,", "round,screened,screen_detected\n1,90,2"])
def test_unknown_interval_cases_are_missing_with_a_note(reads, content):
    table = reads("rounds", content)
    assert math.isnan(table.values["interval"][0])
    assert "interval" in table.notes[0]


def test_a_skipped_round_and_mixed_arms_are_told(reads):
    notes = reads("rounds", f"arm,{ROUNDS}a,1,90,2,1\nb,3,80,2,1").notes
    assert "more than one arm" in notes[0]
    assert "round 3 has no round 2" in notes[1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (ROUNDS + "1,10,8,3", "row 2: has more cases (11) than people screened (10)"),
        (ROUNDS + "0,10,1,1", "number the rounds 1, 2, 3"),
        (ROUNDS + "1,10,^,1", "screen_detected is suppressed or missing, which is not 0"),
        (ROUNDS + "1,10,1,1\n1,10,2,1", "row 3: has the same round as row 2"),
        (ROUNDS + "2-4,10,1,1", "the number of one round"),
        (f"arm,{ROUNDS}ct,1,10,1,1\nxray,1,10,2,1", "arm: 'ct', 'xray'"),
        (f"stage,{ROUNDS}early,1,10,1,1\nlate,1,10,1,1\nearly,2,9,1,1", "no late row"),
        ("round,screened,detected,between\n1,10,1,1", 'interval = "between"'),
        ("round,screened,detected,Interval (years)\n1,10,1,2", "no column for interval"),
        (ROUNDS[:-1] + ",interval cancers\n1,10,1,2,0", "2 columns could hold interval"),
        ("round,screened,sd_early,sd_late,interval\n1,10,1,1,1", "by stage but not interval"),
    ],
)
def test_refusals_name_the_cause(refusal, content, words):
    assert words in refusal("rounds", content)
