"""Both engines share the distributions, so they are held to scipy.stats and to closed forms."""

import math
from decimal import Decimal, getcontext

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

from sojourn.scenarios import distributions as d
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.scenario import Scenario
from tests.strategies import durations, onsets

TWINS = [
    (d.Exponential(rate=0.3), stats.expon(scale=1 / 0.3)),
    (d.Exponential(mean=4), stats.expon(scale=4)),
    (d.Weibull(shape=0.57, scale=0.95), stats.weibull_min(0.57, scale=0.95)),
    (d.Weibull(shape=6.7, scale=98, shift=3), stats.weibull_min(6.7, loc=3, scale=98)),
    (d.LogLogistic(shape=2.35, scale=2), stats.fisk(2.35, scale=2)),
    (d.Gamma(shape=0.4, rate=1.3), stats.gamma(0.4, scale=1 / 1.3)),
    (d.LogNormal(meanlog=4.262, sdlog=0.138), stats.lognorm(0.138, scale=math.exp(4.262))),
    (d.Gompertz(rate=5e-5, shape=0.09), stats.gompertz(5e-5 / 0.09, scale=1 / 0.09)),
    (d.Gompertz(rate=0.2, shape=0), stats.expon(scale=5)),
    (d.Hypoexponential(rates=(0.08,) * 11), stats.gamma(11, scale=1 / 0.08)),
    (d.Piecewise(breaks=(1, 2.5), rates=(0.4, 0.4, 0.4)), stats.expon(scale=2.5)),
    (d.Trapezoid(start=40, end=80), stats.uniform(40, 40)),
    (d.Trapezoid(start=40, end=80, alpha=0), stats.triang(1, 40, 40)),
    (d.Trapezoid(start=0, end=8, alpha=1), stats.triang(0, 0, 8)),
    (d.PolynomialHazard(coefficients=(0, 0, 3 / 8)), stats.weibull_min(3, scale=2)),
    (d.PolynomialHazard(coefficients=(-2, 1)), stats.rayleigh(loc=2)),
    (
        d.ExpPolynomialHazard(coefficients=(math.log(9e-5), 0.09)),
        stats.gompertz(1e-3, scale=1 / 0.09),
    ),
    (d.ExponentialIncidence(rate=0.02, shape=0), stats.uniform(0, 50)),
    (d.Custom(own=stats.invgauss(0.5, scale=3)), stats.invgauss(0.5, scale=3)),
    (d.ScaledHazard(base=d.Weibull(shape=2, scale=6), risk=4), stats.weibull_min(2, scale=3)),
]
PROBABILITIES = np.array([1e-7, 1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-6])


@pytest.mark.parametrize(("ours", "theirs"), TWINS, ids=lambda x: type(x).__name__)
def test_a_family_is_its_scipy_twin(ours, theirs):
    times = theirs.ppf(PROBABILITIES)
    for method in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(ours, method)(times), getattr(theirs, method)(times), rtol=1e-7)
    assert_allclose(ours.ppf(PROBABILITIES), times, rtol=1e-8)
    assert_allclose(ours.isf(PROBABILITIES), theirs.isf(PROBABILITIES), rtol=1e-7)


@pytest.mark.parametrize(
    ("time", "hazard"),
    [
        (
            d.Piecewise(breaks=(40, 57.5), rates=(0, 0.02, 0.05)),
            lambda t: 0.02 * (t > 40) + 0.03 * (t > 57.5),
        ),
        (
            d.LogisticHazard(ceiling=0.03, intercept=-9, slope=0.16),
            lambda t: 0.03 / (1 + math.exp(9 - 0.16 * t)),
        ),
        (
            d.ExpPolynomialHazard(coefficients=(-9, 0.13, -6e-4)),
            lambda t: math.exp(-9 + 0.13 * t - 6e-4 * t * t),
        ),
        (
            d.PolynomialHazard(coefficients=(0, 1.15e-3, -2e-5)),
            lambda t: max(1.15e-3 * t - 2e-5 * t * t, 0),
        ),
        (d.Gompertz(rate=0.05, shape=-0.1), lambda t: 0.05 * math.exp(-0.1 * t)),
    ],
)
def test_a_hazard_family_has_its_hazard(time, hazard):
    for age in (45, 60, 90):
        cumulative = quad(hazard, 0, age, points=[p for p in (40, 57.5) if p < age])[0]
        assert time.sf(age) == pytest.approx(math.exp(-cumulative), rel=1e-9)
        assert time.pdf(age) == pytest.approx(hazard(age) * math.exp(-cumulative), rel=1e-9)


def test_an_incidence_family_has_its_density_until_everyone_is_used_up():
    time = d.LogisticIncidence(ceiling=0.005, intercept=-10.7, slope=0.162)
    assert time.pdf(60) == pytest.approx(0.005 / (1 + math.exp(10.7 - 0.162 * 60)))
    assert quad(time.pdf, 0, time.kinks[-1])[0] == pytest.approx(1)
    assert time.pdf(time.kinks[-1] + 1) == 0
    assert d.ExponentialIncidence(rate=0.01, shape=-0.1).ever == pytest.approx(0.1)


def test_stiff_phases_keep_their_digits():
    getcontext().prec = 80
    rates = (1e9, 1e-3, 0.04, 3e7, 0.0400001, 2.0)
    exact = [Decimal(rate) for rate in rates]
    weights = [math.prod(b / (b - a) for b in exact if b != a) for a in exact]
    time = d.Hypoexponential(rates=rates)
    for t in (1e-4, 1, 60, 30_000):
        terms = [w * (-a * Decimal(t)).exp() for w, a in zip(weights, exact, strict=True)]
        density = sum(term * a for term, a in zip(terms, exact, strict=True))
        assert time.sf(t) == pytest.approx(float(sum(terms)), rel=1e-11, abs=0)
        assert time.cdf(t) == pytest.approx(float(1 - sum(terms)), rel=1e-11, abs=0)
        assert time.pdf(t) == pytest.approx(float(density), rel=1e-11, abs=0)


def test_fraction_shift_and_risk_mean_what_the_docs_say():
    time = d.Exponential(rate=0.5, fraction=0.3, shift=2)
    assert time.cdf([1, 4, np.inf]) == pytest.approx([0, 0.3 * (1 - math.exp(-1)), 0.3])
    assert time.ppf([0.15, 0.31]) == pytest.approx([2 + 2 * math.log(2), np.inf])
    assert d.ScaledHazard(base=time, risk=3).ever == pytest.approx(1 - 0.7**3)
    fixed = d.Fixed(value=2, shift=1, fraction=0.4)
    assert fixed.cdf([2.999, 3]) == pytest.approx([0, 0.4])
    assert list(fixed.ppf([0.1, 0.5])) == [3, np.inf]


@settings(max_examples=80)
@given(durations | onsets)
def test_quantiles_density_and_distribution_function_belong_together(table):
    time = Scenario.build({"disease": {"x": {"onset": table, "risk": 1.7}}})
    time = time.cohorts[0].diseases["x"].onset
    if time.atom is None:
        shares = time.ever * np.array([0.02, 0.4, 0.97])
        times = time.ppf(shares)
        assert_allclose(time.cdf(times), shares, rtol=1e-8)
        inner = [kink for kink in time.kinks if times[0] < kink < times[2]]
        mass = quad(time.pdf, times[0], times[2], points=[times[1], *inner], limit=200)[0]
        assert mass == pytest.approx(shares[2] - shares[0], rel=1e-6)


def test_a_heavy_tail_is_recognised_in_a_users_own_distribution():
    assert d.Custom(own=stats.lomax(0.8)).tail_index == pytest.approx(0.8)
    assert d.Custom(own=stats.gamma(2)).tail_index == math.inf


@pytest.mark.parametrize(
    ("own", "mend"),
    [(stats.norm(2, 1), "truncate"), (stats.poisson(2), "no pdf"), (stats.gamma, "parameters")],
)
def test_an_unusable_own_distribution_is_refused(own, mend):
    with pytest.raises(InputError, match=mend):
        d.Custom(own=own)
