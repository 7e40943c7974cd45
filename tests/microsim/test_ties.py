"""Events at one instant, with answers worked out from the model's page."""

import pytest

from sojourn.microsim.simulation import simulate
from sojourn.scenarios.model.scenario import Scenario
from tests.microsim.examples import fixed

pytestmark = pytest.mark.parametrize("engine", ["fast", "simpy"])


def lives(engine, diseases, screens, size=1, **population):
    """Rows by disease. Every number in `diseases` is a fixed time."""

    def times(table):
        return {k: times(v) if k == "survival" else fixed(v) for k, v in table.items()}

    scenario = Scenario.build(
        {
            "population": {"size": size, "follow_up": 10, **population},
            "disease": {name: times(table) for name, table in diseases.items()},
            "test": {"t": {"sensitivity": 1}},
            "arm": {"screened": {"test": "t", "screens": screens}},
        }
    )
    return list(simulate(scenario, engine=engine, people=True).people.itertuples())


def test_onset_comes_before_the_screen(engine):
    (life,) = lives(engine, {"a": {"onset": 0.8, "early_to_clinical": 1}}, [0.5, 0.8])
    assert (life.mode, life.round, life.results) == ("screen_detected", 2, "-+")


def test_symptoms_come_before_the_screen_though_the_sum_is_inexact(engine):
    (life,) = lives(engine, {"a": {"onset": 0.1, "early_to_clinical": 0.2}}, [0, 0.3])
    assert (life.mode, life.round, life.results) == ("clinical", 1, "-")


def test_symptoms_come_before_progression(engine):
    history = {"onset": 1, "early_to_clinical": 2, "early_to_late": 2, "late_to_clinical": 0}
    (life,) = lives(engine, {"a": history}, [0])
    assert (life.mode, life.stage) == ("clinical", "early")


def test_progression_comes_before_the_screen(engine):
    (life,) = lives(engine, {"a": {"onset": 1, "early_to_late": 2}}, [3])
    assert (life.mode, life.stage, life.overdiagnosed) == ("screen_detected", "late", True)


def test_other_cause_death_comes_first(engine):
    (life,) = lives(engine, {"a": {"onset": 1, "early_to_clinical": 2}}, [3], mortality=fixed(3))
    assert (life.mode, life.screens, life.cause, life.exit) == ("undiagnosed", 0, "other", 3)


def test_a_whole_illness_at_the_end_of_follow_up_counts(engine):
    history = {"onset": 10, "early_to_late": 0, "late_to_clinical": 0, "survival": {"late": 0}}
    (life,) = lives(engine, {"a": history}, [10])
    assert (life.mode, life.stage, life.cause, life.screens) == (
        "clinical",
        "late",
        "this_disease",
        0,
    )


def test_the_first_of_two_diseases_that_kill_at_once_is_the_cause(engine):
    late = {"onset": 2, "early_to_clinical": 2, "survival": {"early": 0}}
    soon = {"onset": 1, "early_to_clinical": 1, "survival": {"early": 2}}
    a, b, c = lives(engine, {"a": late, "b": soon, "c": {"onset": 1}}, [4])
    assert (a.mode, a.cause, b.cause) == ("clinical", "this_disease", "another_disease")
    assert c.mode == "undiagnosed"


@pytest.mark.parametrize(("death", "overdiagnosed"), [(2.5, True), (3, False)])
def test_a_disease_after_follow_up_can_make_a_case_overdiagnosed(engine, death, overdiagnosed):
    slow = {"onset": 0, "early_to_clinical": 15}
    killer = {"onset": 11, "early_to_clinical": 1, "survival": {"early": death}}
    found, _ = lives(engine, {"a": slow, "b": killer}, [0])
    assert (found.mode, found.overdiagnosed) == ("screen_detected", overdiagnosed)


def test_a_density_never_ties_with_the_start_of_its_clock(engine):
    """Two thirds of these times are under a tick. The share is tested at about 1e-5."""
    summary = {"family": "gamma", "shape": 0.02, "rate": 1}
    history = {"early_to_late": summary, "early_to_clinical": summary, "late_to_clinical": fixed(1)}
    scenario = Scenario.build(
        {
            "population": {"size": 5000},
            "disease": {"a": {"onset": fixed(1), **history}},
            "test": {"t": {"sensitivity": 1}},
            "arm": {"screened": {"test": "t", "screens": [1]}},
        }
    )
    people = simulate(scenario, engine=engine, people=True, jobs=1).people
    assert set(zip(people["mode"], people.stage, strict=True)) == {("screen_detected", "early")}
    brief_both = people[people.late_onset.clip(upper=people.clinical_onset) < 1 + 1.5e-9]
    assert (brief_both.late_onset < 2).mean() == pytest.approx(0.5, abs=0.034)
