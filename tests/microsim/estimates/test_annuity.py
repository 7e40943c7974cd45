import math

import numpy as np
import pytest

from sojourn.microsim.estimates.economics import _annuity


@pytest.mark.parametrize("rate", [1e-9, 0.03, 0.7])
def test_the_series_is_the_exponential(rate):
    for years in [0.0, *np.geomspace(1e-9, 1e12, 500), math.inf]:
        assert _annuity(rate, years) == pytest.approx(-math.expm1(-rate * years) / rate, 1e-14, 0)
