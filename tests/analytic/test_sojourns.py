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
