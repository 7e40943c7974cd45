"""No way of copying a part keeps what was worked out from its old values."""

import copy
import pickle

import pandas as pd
import pytest

import sojourn
from sojourn.distributions import Exponential, Piecewise

COPIES = {
    "model_copy": lambda part, **new: part.model_copy(update=new),
    "deep": lambda part, **new: part.model_copy(update=new, deep=True),
    "old name": lambda part, **new: part.copy(update=new),
    "copy.replace": lambda part, **new: part.__replace__(**new),
}
ways = pytest.mark.parametrize("changed", COPIES.values(), ids=COPIES)


def solved(scenario):
    return sojourn.run(scenario, engine="analytic").table


@ways
def test_a_changed_copy_gives_the_results_of_replace(changed):
    scenario = sojourn.load("wu")
    before = solved(scenario)
    population = changed(scenario.population, entry_age=67)
    twin = changed(scenario, population=population)
    expected = solved(scenario.replace({"population.entry_age": 67}))
    pd.testing.assert_frame_equal(solved(twin), expected)
    assert not before.equals(expected)
    assert (twin.origin, twin.folder) == (scenario.origin, scenario.folder)


@ways
def test_a_distribution_follows_its_new_values(changed):
    cure = Exponential(mean=2, cured=0.8)
    assert cure.ever == pytest.approx(0.2)
    assert changed(cure, cured=0.3).ever == pytest.approx(0.7)
    assert changed(cure, fraction=0.9).ever == pytest.approx(0.9)
    assert changed(cure, mean=5).ever == pytest.approx(0.2)
    assert changed(cure, cured=None).ever == 1
    steps = Piecewise(breaks=[1], rates=[1, 2])
    assert steps.cumulative_hazard(2) == 3
    assert changed(steps, rates=[2, 2]).cumulative_hazard(2) == 4


@ways
def test_a_changed_copy_is_checked(changed):
    arm = sojourn.Arm(test="ct", screens=[0])
    with pytest.raises(sojourn.InputError, match=r"did you mean 0\.8"):
        changed(arm, attendance=80)
    with pytest.raises(sojourn.InputError, match="did you mean 'attendance'"):
        changed(arm, atendance=0.8)


@pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, lambda part: pickle.loads(pickle.dumps(part))]
)
def test_a_plain_copy_is_equal_and_holds_its_fields_alone(twin_of):
    scenario, cure = sojourn.load("nlst"), Exponential(mean=2, cured=0.8)
    assert scenario.cohorts
    assert cure.ever
    for part in (scenario, cure):
        twin = twin_of(part)
        assert set(vars(twin)) == set(type(part).model_fields) != set(vars(part))
        assert (twin, twin.document()) == (part, part.document())
    assert twin_of(scenario).origin == "nlst"
    assert twin_of(cure).ever == pytest.approx(0.2)
