"""Discounted prices against closed forms, for one exponential stage and a fixed age of onset."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import sojourn
from sojourn.analytic.solver import solve
from sojourn.scenarios.errors import UnsupportedError

SYMPTOMS, DYING, MORTALITY, DISCOUNT = 0.6, 0.8, 0.05, 0.04
RATE = math.log1p(DISCOUNT) + MORTALITY
YEARLY = [900, 900, 300, 50]


def rate(value):
    return {"family": "exponential", "rate": value}


def document(arm, **population):
    stage = {"to": {"clinical": rate(SYMPTOMS)}, "survival": rate(DYING)}
    return {
        "population": {"entry_age": 60, "mortality": rate(MORTALITY), **population},
        "disease": {"x": {"onset": {"family": "fixed", "value": 59}, "stage": {"I": stage}}},
        "test": {"t": {"sensitivity": 1}},
        "arm": {"a": arm},
        "economics": {"discount": DISCOUNT, "cost": {"yearly": YEARLY}},
    }


def value(scenario, measure):
    result = solve(sojourn.load(scenario))
    assert not any("may be off" in note for note in result.notes)
    return result.table.set_index("measure").loc[measure, "value"]


def paid(years, silent):
    """The payments for so many years from a diagnosis, of a cancer that may still be `silent`."""
    generator = np.array([[-SYMPTOMS, SYMPTOMS], [0, -DYING]]) - RATE * np.eye(2)
    ends = [expm(generator * min(n, years)) for n in (*range(len(YEARLY)), years)]
    spent = np.linalg.solve(generator, np.diff(ends, axis=0)).sum(axis=2)
    return spent[:, 0 if silent else 1] @ YEARLY


@pytest.mark.parametrize("incidental", [0, 0.5])
def test_prices_by_year_after_clinical_and_incidental_diagnoses(incidental):
    def flow(t):
        payments = SYMPTOMS * paid(7.5 - t, False) + incidental * paid(7.5 - t, True)
        return math.exp(-(SYMPTOMS + incidental + RATE) * t) * payments

    expected = quad(flow, 0, 7.5, points=[4.5, 5.5, 6.5], epsrel=1e-10)[0]
    scenario = document({"incidental": incidental}, follow_up=7.5)
    assert value(scenario, "cost") == pytest.approx(expected, rel=1e-6)


def test_prices_by_year_after_a_screen():
    scenario = document({"test": "t", "screens": [0]})
    assert value(scenario, "cost") == pytest.approx(paid(500, True), rel=1e-6)


def test_a_discount_makes_an_endless_life_finite():
    scenario = document({})
    del scenario["population"]["mortality"], scenario["disease"]["x"]["stage"]["I"]["survival"]
    scenario["economics"] = {"discount": 0.01, "utility": {"breaks": [70], "values": [1, 0.5]}}
    years = 1 / math.log(1.01)
    assert value(scenario, "discounted_life_years") == pytest.approx(years, rel=1e-6)
    assert value(scenario, "qalys") == pytest.approx(years * (1 - 0.5 / 1.01**10), rel=1e-6)


def test_what_would_take_too_long_is_refused_by_name():
    scenario = document({"incidental": 0.1, "test": "t", "screens": [*range(6)], "attendance": 0.5})
    scenario["disease"]["y"] = scenario["disease"]["x"]
    with pytest.raises(UnsupportedError, match="prices by year since diagnosis"):
        solve(sojourn.load(scenario).replace({"population.follow_up": 6}))
