"""The sensitivity formulas serve more than one engine, so each is worked by hand here."""

import math

import pytest

from sojourn.scenarios.model.disease import Disease
from sojourn.scenarios.model.tests import Test


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ({"model": "sojourn_logistic", "b0": 0.5, "b1": 2}, 1 / (1 + math.exp(-1))),
        ({"model": "sojourn_exponential", "b0": 0.5, "b1": 0.9}, 0.5 + 0.4 * (2**0.25 - 1)),
        ({"model": "age_logistic", "b0": 1, "b1": 0.1, "centre": 70}, 0.5),
        ({"model": "generation_linear", "first": 0.4, "tau": 0.1}, 0.3),
        ({"model": "generation_linear", "first": 0.4, "tau": 0.9}, 1),
        ({"model": "generation_geometric", "tau": 0.5}, (1 - 0.125) / 1.5),
        ({"model": "generation_table", "values": [[0.1, 0.2, 0.3], [0, 0.4, 0.5, 0.6]]}, 0.5),
        ({"model": "generation_table", "values": [[0.1, 0.2]]}, 0.2),
    ],
)
def test_at_age_60_on_the_third_screen_of_generation_1_a_quarter_through(model, expected):
    history = Disease(onset={"family": "exponential", "mean": 50}, mean_sojourn=2).history()
    early, late = Test(sensitivity={"x": {"early": model, "late": 0.9}}).sensitivities("x", history)
    assert early.at(60, 2, 1, 0.25) == pytest.approx(expected)
    assert late.at(60, 2, 1, 0.25) == 0.9
