"""Lange's Markov chain against the general solver, and against the authors' code."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sojourn.analytic.papers.lange import Model, pooled_sensitivity, rates, two_stages
from sojourn.scenarios.errors import InputError
from tests.analytic.papers.support import (
    Solved,
    area,
    between,
    examples,
    near,
    scenario,
    schedules,
    sensitivities,
    table,
)

REFERENCE = Path(__file__).parents[2] / "reference"
diseases = st.fixed_dictionaries(
    {
        "onset": table(
            "hypoexponential", rates=st.lists(between(0.02, 0.1), min_size=1, max_size=6)
        ),
        "mean_sojourn": between(2, 7),
        "mean_late_sojourn": between(0.3, 1.8),
        "late_share": between(0.1, 0.9),
    }
)
tests = st.fixed_dictionaries({"early": sensitivities, "late": sensitivities})


@examples(10)
@given(diseases, tests, schedules, between(50, 70))
def test_the_trial_is_the_general_model_with_no_death(disease, test, screens, age):
    ends = [*screens[1:], screens[-1] + 2]
    made = scenario(disease, test, screens, entry_age=age, follow_up=ends[-1])
    made = made.replace({"curves.years": ends})
    model, solved, count = Model.from_scenario(made), Solved(made, curves=True), len(screens)
    control = np.diff([0, *(solved.curve("late_stage", years=t, arm="control") for t in ends)])
    detected, interval = (solved.rounds(m, count, "late") for m in ("screen_detected", "clinical"))
    assert np.array(model.late_cases()) == near(np.array([control, detected, interval]))
    shifts = 1 - (detected + interval) / control
    assert model.interval_stage_shift() == pytest.approx(shifts, abs=1e-5)
    assert model.stage_shift() == pytest.approx(solved("stage_shift"), abs=1e-6)
    for state, stage in ((2, "early"), (3, "late")):
        assert model.probability([1, state]) == near(solved("screen_detected", stage, 2))
        assert model.probability([1] * count + [state + 2]) == near(
            solved("clinical", stage, count)
        )
    assert sum(map(model.probability, product(range(1, 6), repeat=3))) == near(1)


@examples(8)
@given(diseases, between(40, 90))
def test_states_densities_and_hazards(disease, age):
    made = scenario(disease, 1, [age], follow_up=age)
    model, solved = Model.from_scenario(made, arm="control"), Solved(made)
    cells = [solved(m, s) for m in ("screen_detected", "clinical") for s in ("early", "late")]
    assert model.states(age) == near([1 - sum(cells), *cells])
    for stage, diagnosed in zip(("early", "late"), cells[2:], strict=True):
        assert area(lambda t, s=stage: model.density(t, s), 0, age, [5, 20]) == near(diagnosed)
        assert model.hazard(age, stage) == near(model.density(age, stage) / (1 - sum(cells[2:])))
    assert area(model.hazard, 0, age, [5, 20]) == near(-np.log1p(-sum(cells[2:])))


@examples(6)
@given(diseases)
def test_sojourn_times_both_ways(disease):
    made = scenario(disease | {"onset": {"family": "exponential", "mean": 10}}, 1, [0])
    model, solved = Model.from_scenario(made, arm="control"), Solved(made, curves=True)
    early, late, overall = (
        solved.curve("clinical_sojourn_mean", stage, arm="control")
        for stage in ("early", "late", "all")
    )
    assert model.sojourns() == near((overall, early, late - early))
    own = (model.early_to_late, model.early_to_clinical, model.late_to_clinical)
    assert rates(overall, late - early, early=early) == near(own, 1e-4)
    assert rates(overall, late - early, early_to_late=own[0]) == near(own, 1e-4)


def test_the_stage_shifts_of_the_authors_code():
    keys = ["site", "mean_sojourn", "mean_late_sojourn"]
    shifts = pd.read_csv(REFERENCE / "lange-code-stage-shift.csv")
    rows = shifts.merge(pd.read_csv(REFERENCE / "lange-code.csv"), on=keys)
    assert len(rows) == len(shifts)
    for row in rows.itertuples():
        screens = row.entry_age + row.every * np.arange(row.screens)
        model = Model(
            onset_rates=[float(rate) for rate in row.onset_rates.split()],
            early_to_late=row.early_to_late,
            early_to_clinical=row.early_to_clinical,
            late_to_clinical=row.late_to_clinical,
            screens=screens.tolist(),
            end=screens[-1] + row.follow_up,
            sensitivity_early=row.sensitivity_early,
            sensitivity_late=row.sensitivity_late,
        )
        assert model.late_cases().control.sum() == near(row.control_late, 1e-5)
        assert model.stage_shift() == near(row.stage_shift, 1e-5)


@examples(5)
@given(st.lists(st.tuples(between(0.2, 3), between(0.6, 1)), min_size=3, max_size=6), st.data())
def test_many_stages_against_simulated_cancers(chain, data):
    """Fifteen means, each within 5 standard errors: a false alarm once in 100,000 seeds."""
    means, onward = np.array(chain).T
    early = data.draw(st.integers(1, len(chain) - 1))
    rng, size = np.random.default_rng(1), (100_000, len(chain))
    reached = np.cumprod(rng.random(size) < np.r_[1, onward[:-1]], axis=1)
    spent = reached * rng.exponential(means, size)
    samples = [spent, spent[:, :early], spent[reached[:, early] == 1, early:]]

    def largest_z(times):
        totals = [sample.sum(axis=1) for sample in samples]
        return max(
            abs(t.mean() - m) / t.std() * len(t) ** 0.5 for t, m in zip(totals, times, strict=True)
        )

    assert largest_z(two_stages(means, onward[:-1], early_stages=early)) < 5
    assert largest_z(two_stages(means, onward[:-1] * 0.8, early_stages=early)) > 5


def test_pooled_sensitivity_is_that_of_the_mixed_cancers():
    sojourn = {"family": "exponential", "mean": 3}
    diseases = {
        name: {
            "onset": {"family": "exponential", "rate": 0.01, "fraction": share},
            "early_to_clinical": sojourn,
        }
        for name, share in (("a", 0.002), ("b", 0.006))
    }
    made = scenario(diseases["a"], 1, [60], follow_up=60).replace({"disease": diseases})
    found = [
        Solved(made.replace({"test.test.sensitivity": test}))
        .estimates.table.query(
            "arm == 'screened' and disease == 'all' and measure == 'screen_detected'"
        )
        .value.max()
        for test in ({"a": 0.2, "b": 0.7}, 1)
    ]
    assert pooled_sensitivity([0.2, 0.7], [2, 6]) == near(found[0] / found[1])


def test_everyone_or_nobody_may_progress():
    assert rates(4, 1.1, early=2.9) == near((1 / 2.9, 0, 1 / 1.1))
    assert rates(4, 1, early=4) == near((0, 0.25, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rates(4, 1, early=2), "between overall - late and overall"),
        (lambda: rates(4, 1, early_to_late=0.5), "from 0 to"),
        (lambda: rates(4, 1), "exactly one"),
        (lambda: two_stages([1, 2], [0.5, 0.5], early_stages=1), "each stage but the last"),
        (lambda: two_stages([1, 2], [0.5], early_stages=2), "write 1 to 1"),
        (lambda: Model.from_scenario("lange", arm="ct").probability([0]), "from 1 to 5"),
        (lambda: Model.from_scenario("lange", arm="control").stage_shift(), "no screens"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
