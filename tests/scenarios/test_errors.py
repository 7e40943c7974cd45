import pytest

from sojourn.scenarios.errors import suggest


@pytest.mark.parametrize(
    ("word", "opposite"),
    [
        ("preclinical", "clinical"),
        ("pre-clinical", "clinical"),
        ("preclinicl", "late_to_clinical"),
        ("subclinical", "clinical"),
        ("unscreened", "screened"),
        ("screened", "not_screened"),
        ("uncensored", "censored"),
        ("uncured", "cured"),
        ("female", "male"),
        ("men", "women"),
        ("asymptomatic", "symptomatic"),
        ("late_to_early", "early_to_late"),
        ("mean_early_sojourn", "mean_late_sojourn"),
        ("false_negative", "false_positive"),
        ("qaly_gain", "qaly_loss"),
        ("stage_iii", "stage_ii"),
    ],
)
def test_no_hint_reverses_the_meaning(word, opposite):
    assert suggest(word, [opposite, "zzz"]) == f"choose from {opposite}, zzz"


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("clinicl", "clinical"),
        ("ttendance", "attendance"),
        ("ncidental", "incidental"),
        ("precurser", "precursor"),
        ("erly_to_late", "early_to_late"),
        ("femal", "female"),
    ],
)
def test_a_slip_of_the_finger_gets_its_hint(word, meant):
    assert suggest(word, [meant, "zzz"]) == f"did you mean '{meant}'?"
