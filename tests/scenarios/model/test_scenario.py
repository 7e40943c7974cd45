import pickle

import numpy as np
import pytest

import sojourn
from sojourn import Arm, Disease, InputError, Population, Scenario, Test
from sojourn.distributions import Exponential, Weibull


@pytest.fixture
def nlst():
    return sojourn.load("nlst")


def times(scenario, arm="ct", cohort=0):
    return [visit.time for visit in scenario.cohorts[cohort].visits[arm]]


def test_a_scenario_built_in_python_is_the_one_from_the_tables():
    built = Scenario(
        population=Population(entry_age=np.int64(60), follow_up=5),
        disease={
            "x": Disease(onset=Weibull(shape=6, scale=98), early_to_clinical=Exponential(mean=2))
        },
        test={"t": Test(sensitivity=0.8)},
        arm={"a": Arm(test="t", screens=np.arange(3))},
    )
    assert sojourn.load(built.document()) == built == pickle.loads(pickle.dumps(built))
    assert hash(built) == hash(built.replace({}))


def test_a_scenario_is_frozen(nlst):
    with pytest.raises(ValueError, match="frozen"):
        nlst.population.size = 5
    with pytest.raises(TypeError, match="frozen"):
        nlst.arm["more"] = Arm()
    assert nlst.replace({"arm.ct.attendance": 0.5}).arm["ct"].attendance == 0.5
    assert nlst.arm["ct"].attendance == 1


def test_mean_sojourn_times_give_the_rates_that_have_those_means(nlst):
    early = nlst.cohorts[0].diseases["lung"].states[0]
    to_late, to_clinical = (edge.time.rate for edge in early.exits)
    share = to_late / (to_late + to_clinical)
    assert share == pytest.approx(0.748)
    assert 1 / (to_late + to_clinical) + share * 1.35 == pytest.approx(3.99)


def test_screens_by_age_are_those_between_entry_and_the_end(nlst):
    ages = {"first_age": 50, "every": 4, "last_age": 66}
    scenario = nlst.replace(
        {"population.entry_age": {"from": 49, "to": 62, "every": 13}, "arm.ct.screens": ages}
    )
    assert times(scenario) == [1, 5]
    assert times(scenario, cohort=1) == [0, 4]


def test_tests_due_together_share_a_round(nlst):
    tests = {"xray": [0, 1], "ct": {"every": 0.3333333, "last": 1}}
    visits = nlst.replace({"arm.ct": {"tests": tests}}).cohorts[0].visits["ct"]
    assert [sorted(visit.tests) for visit in visits] == [
        [("ct", 0), ("xray", 0)],
        [("ct", 1)],
        [("ct", 2)],
        [("ct", 3), ("xray", 1)],
    ]


def test_a_stratum_changes_only_what_it_names(nlst):
    strata = {"low": {"weight": 3}, "high": {"risk": 2, "disease": {"lung": {"indolent": 0.2}}}}
    low, high = nlst.replace({"stratum": strata, "disease.lung.onset.scale": 90}).cohorts
    assert (low.share, high.share) == (0.75, 0.25)
    assert (low.diseases["lung"].start, high.diseases["lung"].start) == ((1, 0), (0.8, 0, 0.2))
    assert high.diseases["lung"].onset.sf(90) == pytest.approx(np.exp(-2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test.ct.sensitivity.early": 85}, r"test.ct.sensitivity.early: .*did you mean 0.85"),
        ({"disease.lung.onset.shpe": 1}, "disease.lung.onset: unknown key 'shpe'.*'shape'"),
        ({"disease.lung.onset.family": "weibul"}, "did you mean 'weibull'"),
        ({"disease.lung.onset.scale": -1}, "onset.scale: is -1"),
        ({"disease.lung.onset.scale": float("nan")}, "onset.scale: is nan"),
        ({"disease.lung.onset.scale": "98"}, "without quotes"),
        ({"disease.lung.onset.scale": {"fit": 90}}, "sojourn fit"),
        ({"disease.lung.mean_sojourn": 0.5}, "no time for the early stage"),
        ({"arm.ct.screens": [1, 0]}, "increasing order"),
        ({"arm.ct.screens": [1, 1]}, "repeats 1"),
        ({"arm.ct.screens": [0, 61]}, "after the end of follow-up"),
        ({"arm.ct.screens": {"ages": [40]}}, "no screening age"),
        ({"arm.ct.screens": {"every": 1e-3, "last": 7}}, "limit is 1,000"),
        ({"arm.ct.test": "cT"}, "arm.ct: unknown test 'cT'; did you mean 'ct'"),
        ({"arm.ct.test": None}, "names no test"),
        ({"arm.all": {}}, "names the totals"),
        ({"test.ct.sensitivity": {"lnug": 1}}, "did you mean 'lung'"),
        ({"test.ct.sensitivity": {"early": 1}}, "sensitivity.late: is missing"),
        ({"population.size": 2.5}, "whole number"),
        ({"population.entry_age": 300}, "nobody lives"),
        ({"population.entry_age": {"ages": [50, 60], "weights": [1]}}, "2 ages but 1 weights"),
        ({"stratum": {"a": {"diseases": []}}}, "at least one disease"),
        ({"format": 2}, "upgrade"),
    ],
)
def test_a_fault_is_named_with_its_file_and_field(nlst, changes, message):
    with pytest.raises(InputError, match=f"^nlst: .*{message}"):
        nlst.replace(changes)


def test_a_fault_in_python_gets_the_same_kind_of_message():
    with pytest.raises(InputError, match="Weibull: shape: is 0"):
        Weibull(shape=0, scale=1)
