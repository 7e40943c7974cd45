"""The log-linear hazard against its definition."""

import numpy as np
import pytest
from scipy.integrate import quad

import sojourn
from sojourn.scenarios.distributions.log_linear import LogLinearHazard

KNOTS, RATES = (20, 40, 50, 70), (1e-5, 0.02, 0.02, 0.004)
TIME = LogLinearHazard(knots=KNOTS, rates=RATES)


@pytest.mark.parametrize("age", [3, 20, 33, 45, 61, 120])
def test_the_hazard_its_integral_and_its_inverse_agree(age):
    def hazard(t):
        return np.exp(np.interp(t, KNOTS, np.log(RATES)))

    reached = quad(hazard, 0, age, points=[knot for knot in KNOTS if knot < age] or None)[0]
    assert TIME.cumulative_hazard(age) == pytest.approx(reached, rel=1e-9)
    assert TIME.pdf(age) == pytest.approx(hazard(age) * np.exp(-reached), rel=1e-9)
    assert TIME.time_at(reached) == pytest.approx(age, rel=1e-8)


def test_each_knot_needs_a_rate():
    with pytest.raises(sojourn.InputError, match="give one for each knot"):
        LogLinearHazard(knots=(1, 2), rates=(1,))
