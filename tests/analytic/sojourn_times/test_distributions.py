"""Sojourn distributions that jump or bend at the very durations at which they are read."""

import math

import pytest

import sojourn

ONSET = 0.01
DURATIONS = [1, 2, 3]


def fixed(value):
    return {"family": "fixed", "value": value}


def shifted(years):
    return {"family": "exponential", "rate": 1, "shift": years}


def two_routes(one, other, last):
    """Half the lesions take each of two ways into the stage in which they present."""
    stages = {"a": {"to": {"c": one}}, "b": {"to": {"c": other}}, "c": {"to": {"clinical": last}}}
    return {"stage": stages, "start": {"a": 0.5, "b": 0.5}}


def beyond(start):
    """Among those who present at one age, a constant onset rate tilts an exponential by itself."""
    return [-math.expm1(-(1 - ONSET) * max(x - start, 0)) for x in DURATIONS]


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        ({"early_to_clinical": fixed(2)}, [0, 1, 1]),
        ({"early_to_clinical": fixed(2.1)}, [0, 0, 1]),
        ({"early_to_late": fixed(0.1), "late_to_clinical": fixed(1.9)}, [0, 1, 1]),
        ({"early_to_clinical": shifted(1)}, beyond(1)),
        ({"early_to_late": fixed(1), "late_to_clinical": shifted(0)}, beyond(1)),
        ({"early_to_late": shifted(0.5), "late_to_clinical": fixed(1.5)}, beyond(2)),
        (two_routes(fixed(1), fixed(1), shifted(0)), beyond(1)),
        (two_routes(fixed(0.5), fixed(1.5), fixed(1.5)), [0, 1 / (1 + math.exp(ONSET)), 1]),
        (two_routes(shifted(0.5), shifted(0.5), fixed(1.5)), beyond(2)),
    ],
)
def test_closed_forms(stages, expected):
    scenario = {
        "population": {"entry_age": 60, "follow_up": 3},
        "disease": {"lung": {"onset": {"family": "exponential", "rate": ONSET}, **stages}},
        "curves": {"years": [3], "durations": DURATIONS},
    }
    result = sojourn.run(scenario, engine="analytic", curves=True)
    shares = result.curves.query("measure == 'clinical_sojourn_cdf' and stage == 'all'")
    assert list(shares.value) == pytest.approx(expected, abs=1e-6)
    assert not any("may be off" in warning for warning in result.warnings)


@pytest.mark.parametrize("death", [0, 0.02])
def test_onsets_at_any_age_count_when_life_has_no_end(death):
    """With constant hazards, death tilts each stage by its own rate. Most onsets come after 120."""
    rates = {"early_to_late": 0.5, "early_to_clinical": 0.3, "late_to_clinical": 2, "onset": 0.005}
    population = {"mortality": {"family": "exponential", "rate": death}} if death else {}
    scenario = {
        "population": population,
        "disease": {"lung": {k: {"family": "exponential", "rate": v} for k, v in rates.items()}},
        "curves": {"years": [3], "durations": DURATIONS},
    }
    result = sojourn.run(scenario, engine="analytic", curves=True)
    shares = result.curves.query("measure == 'clinical_sojourn_cdf'").groupby("stage").value
    a, b = 0.8 + death, 2 + death
    early = [-math.expm1(-a * x) for x in DURATIONS]
    late = [1 - (b * math.exp(-a * x) - a * math.exp(-b * x)) / (b - a) for x in DURATIONS]
    assert list(shares.get_group("early")) == pytest.approx(early, abs=1e-5)
    assert list(shares.get_group("late")) == pytest.approx(late, abs=1e-5)
    assert not any("may be off" in warning for warning in result.warnings)


def test_only_long_sojourns_are_left_to_enrol():
    """Onset is at 50, so those enrolled at 60 all went late by 53, and present 12 years later."""
    stages = {"early_to_late": shifted(0), "early_to_clinical": fixed(3)}
    scenario = {
        "population": {"entry_age": 60, "follow_up": 6},
        "disease": {"lung": {"onset": fixed(50), **stages, "late_to_clinical": fixed(12)}},
        "curves": {"years": [6], "durations": [2, 13]},
    }
    result = sojourn.run(scenario, engine="analytic", curves=True)
    shares = result.curves.query("measure == 'clinical_sojourn_cdf' and stage == 'all'")
    assert list(shares.value) == pytest.approx([0, math.expm1(-1) / math.expm1(-3)], abs=1e-6)


def test_a_cycle_beside_a_least_sojourn_agrees_with_simulation():
    """Right values fail with a probability of 1e-5."""
    again = {"family": "weibull", "shape": 1.3, "scale": 5}
    stages = {"a": {"to": {"clinical": shifted(1), "a": again}}}
    scenario = {
        "population": {"entry_age": 50, "follow_up": 8},
        "disease": {"lung": {"onset": {"family": "exponential", "rate": 0.03}, "stage": stages}},
        "test": {"t": {"sensitivity": 0.6}},
        "arm": {"screened": {"test": "t", "screens": [0, 1, 2]}},
        "curves": {"years": [3], "durations": [1, 1.1, 2.5]},
    }
    result = sojourn.validate(scenario, size=300_000, jobs=1, curves=True, false_alarm=1e-5)
    assert result.agree, str(result)
    assert not any("may be off" in warning for warning in result.warnings)
