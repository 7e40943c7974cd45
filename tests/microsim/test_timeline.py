import pytest

from sojourn.microsim.simulation import simulate
from sojourn.microsim.timeline import timeline
from sojourn.scenarios.errors import InputError
from tests.microsim.examples import crowded, exponential, fixed, simple


def test_a_known_life():
    history = {
        "onset": fixed(49.5),
        "early_to_late": fixed(1),
        "late_to_clinical": fixed(3),
        "survival": {"late": fixed(1)},
    }
    scenario = simple(
        arm={"test": "ct", "screens": [0, 1, 2], "workup": {"duration": fixed(0.25)}},
        population={"entry_age": 50},
        disease={"lung": history},
        test={"ct": {"sensitivity": {"early": 0, "late": 1}}},
    )
    events = timeline(scenario, 0, "screened")
    assert list(events[["age", "event", "detail"]].itertuples(index=False, name=None)) == [
        (49.5, "onset", ""),
        (50, "entry", ""),
        (50, "screen", "round 1, ct: false negative"),
        (50.5, "progression", "to the late stage"),
        (51, "screen", "round 2, ct: true positive"),
        (51, "workup_start", "after waiting 0.0 days"),
        (51.25, "workup_end", ""),
        (51.25, "diagnosis", "screen-detected, late stage"),
        (53.5, "would_have_presented", "late stage"),
        (54.5, "death", "from the disease"),
    ]


QUEUE = {"capacity": 1, "duration": exponential(0.3), "people": 10}


@pytest.mark.parametrize("changes", [{}, {"arm.both.workup": QUEUE}])
def test_it_is_the_person_of_the_run(changes):
    scenario = crowded().replace(changes)
    people = simulate(scenario, engine="simpy", size=20, seed=3, people=True).people
    for person, rows in people[people.arm == "both"].groupby("person"):
        events = timeline(scenario, person, "both", 3)
        assert events.years.is_monotonic_increasing
        assert events.years.iloc[-1] == rows.exit.iloc[0]
        assert (events.event == "screen").sum() == rows.screens.iloc[0]
        assert events.years[events.event == "diagnosis"].tolist() == sorted(rows.diagnosis.dropna())


def test_an_unknown_arm_is_named():
    with pytest.raises(InputError, match="did you mean 'screened'"):
        timeline(simple(), 0, "screen")
