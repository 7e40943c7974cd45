"""Cycles of stages, against graphs that are written otherwise but must give the same outcomes."""

import numpy as np
import pytest

import sojourn
from sojourn.analytic.solver import solve
from sojourn.scenarios.errors import UnsupportedError


def after(mean):
    return {"family": "exponential", "mean": mean}


SURVIVAL = after(3) | {"cured": 0.4}
ON_AGE = {"family": "gompertz", "rate": 0.05, "shape": 0.02, "clock": "age"}


def scenario(stages, sensitivity=0.6):
    arm = {"test": "t", "screens": [0, 2, 4.5], "attendance": 0.8, "incidental": 0.05}
    return sojourn.Scenario.build(
        {
            "population": {
                "entry_age": 55,
                "follow_up": 12,
                "mortality": {"family": "gompertz", "rate": 5e-5, "shape": 0.09},
            },
            "disease": {
                "d": {"onset": {"family": "weibull", "shape": 3, "scale": 70}, "stage": stages}
            },
            "test": {"t": {"sensitivity": sensitivity, "specificity": 0.9, "persistence": 0.5}},
            "arm": {"control": {}, "screened": arm},
        }
    )


def assert_same(one, other):
    solved = solve(one), solve(other)
    assert not any("may be off" in note for own in solved for note in own.notes)
    keys = ["arm", "disease", "measure", "stage", "round"]
    both = solved[0].table.merge(solved[1].table, "outer", on=keys)
    # A ratio of differences is as uncertain as its denominator is small.
    both = both.query("measure != 'number_needed_to_screen'")
    np.testing.assert_allclose(both.value_x, both.value_y, rtol=1e-6, atol=1e-8, equal_nan=False)


def in_two_phases(stages):
    """Each gamma time of shape 2 as two exponential stages in a row, with one label."""
    phases = {}
    for name, stage in stages.items():
        target, time = next((t, way) for t, way in stage["to"].items() if way["family"] == "gamma")
        step, rivals = (
            after(1 / time["rate"]),
            {t: w for t, w in stage["to"].items() if t != target},
        )
        phases[name] = stage | {"to": rivals | {f"{name}2": step}}
        phases[f"{name}2"] = stage | {"label": name, "to": rivals | {target: step}}
    return phases


def test_gamma_times_in_a_cycle_are_chains_of_exponential_stages():
    def gamma(rate):
        return {"family": "gamma", "shape": 2, "rate": rate}

    stages = {
        "polyp": {"kind": "precursor", "to": {"I": gamma(0.5), "healthy": after(4)}},
        "I": {"to": {"II": gamma(1), "polyp": after(5), "clinical": ON_AGE}, "survival": after(20)},
        "II": {"kind": "late", "to": {"I": gamma(0.6), "clinical": after(1)}, "survival": SURVIVAL},
    }
    sensitivity = {"polyp": 0.3, "I": 0.6, "II": 0.9}
    assert_same(scenario(stages, sensitivity), scenario(in_two_phases(stages), sensitivity))


def with_a_cycle(time):
    stage = {"label": "I", "survival": SURVIVAL}
    return scenario(
        {
            "a": stage | {"to": {"b": time, "clinical": after(3)}},
            "b": stage | {"to": {"a": time, "clinical": after(3)}},
        }
    )


@pytest.mark.parametrize("time", [after(1e-4), {"family": "weibull", "shape": 0.6, "scale": 0.02}])
def test_moving_between_two_like_stages_changes_nothing(time):
    still = scenario({"I": {"to": {"clinical": after(3)}, "survival": SURVIVAL}})
    assert_same(with_a_cycle(time), still)


@pytest.mark.parametrize("time", [after(1e-10), {"family": "fixed", "value": 0}])
def test_a_cycle_too_quick_to_follow_is_refused(time):
    with pytest.raises(UnsupportedError, match="a cycle of stages"):
        solve(with_a_cycle(time))
