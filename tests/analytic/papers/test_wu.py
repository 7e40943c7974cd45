"""Wu's D and I against the general solver, and the summaries against scipy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sojourn.analytic.papers.wu import Model, summary
from sojourn.scenarios.distributions import (
    Exponential,
    Gamma,
    LogLogistic,
    LogNormal,
    Trapezoid,
    Weibull,
)
from sojourn.scenarios.errors import InputError
from tests.analytic.papers.support import (
    Solved,
    between,
    durations,
    examples,
    near,
    scenario,
    schedules,
    table,
    undiagnosed,
)

onsets = table(
    "lognormal", meanlog=between(4.1, 4.4), sdlog=between(0.1, 0.3), fraction=between(0.1, 1)
)
PATHS = {
    "sojourn_exponential": {"b0": between(0.1, 0.6), "b1": between(0.7, 1)},
    "sojourn_logistic": {"b0": between(-1, 3), "b1": between(0.5, 3)},
}


@pytest.mark.parametrize("path", PATHS)
@examples(4)
@given(st.data(), onsets, durations, schedules, between(55, 75))
def test_d_and_i_need_only_the_conditioning_at_entry(path, data, onset, sojourn, screens, age):
    test = data.draw(st.fixed_dictionaries({"model": st.just(path), **PATHS[path]}))
    disease = {"onset": onset, "early_to_clinical": sojourn}
    made = scenario(disease, test, screens, entry_age=age, follow_up=screens[-1] + 1.3)
    model, solved, count = Model.from_scenario(made), Solved(made), len(screens)
    enrolled = undiagnosed(disease, age)
    assert model.detected() / enrolled == near(solved.rounds("screen_detected", count))
    assert model.interval() / enrolled == near(solved.rounds("clinical", count))
    assert model.at_risk() / enrolled == near(solved.rounds("screens", count))


def test_values_from_a_separate_quadrature():
    women = Model.from_scenario("wu", entry_age=62)
    assert women.detected() == pytest.approx([0.0117161, 0.0081802, 0.0087529], abs=5e-8)
    assert women.interval() == pytest.approx([0.00055127, 0.00055422, 0.00058931], abs=5e-9)
    men = Model(
        onset=LogNormal(meanlog=4.262, sdlog=0.019**0.5, fraction=0.3),
        sojourn=Weibull(shape=2.288, scale=0.354 ** (-1 / 2.288)),
        sensitivity={"model": "sojourn_logistic", "b0": 4.084, "b1": 0},
        screens=(70, 71, 72),
        end=73,
    )
    assert men.detected() == pytest.approx([0.0168899, 0.0110130, 0.0108377], abs=5e-8)
    assert men.interval() == pytest.approx([0.00138328, 0.00128509, 0.00125765], abs=5e-9)


@examples(15)
@given(between(1.1, 8), between(0.2, 70), between(0.05, 1), between(0.1, 1))
def test_summaries_agree_with_closed_forms(shape, scale, sdlog, fraction):
    for ours, theirs, mode in (
        (
            Weibull(shape=shape, scale=scale, fraction=fraction),
            stats.weibull_min(shape, scale=scale),
            scale * (1 - 1 / shape) ** (1 / shape),
        ),
        (
            LogNormal(meanlog=math.log(scale), sdlog=sdlog, fraction=fraction),
            stats.lognorm(sdlog, scale=scale),
            scale * math.exp(-(sdlog**2)),
        ),
    ):
        expected = (theirs.mean(), theirs.median(), mode, theirs.std(), fraction * theirs.pdf(mode))
        assert summary(ours) == near(expected)


def test_summaries_at_the_edges():
    assert summary(Exponential(rate=2))[2:] == near((0, 0.5, 2))
    assert summary(Gamma(shape=0.5, rate=1, shift=2))[2::2] == (2, math.inf)
    assert summary(Trapezoid(start=40, end=80, alpha=0))[2::2] == near((80, 0.05))
    heavy = summary(LogLogistic(shape=1.5, scale=2))
    assert (heavy.mean, heavy.sd) == near((stats.fisk(1.5, scale=2).mean(), np.inf))
    with pytest.raises(InputError, match="can happen"):
        summary(Exponential(rate=0))
