"""The likelihoods on graphs of stages, against the general solver and simulated lives."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import sojourn
from sojourn.calibrate.likelihoods import people
from tests.calibrate import studies
from tests.calibrate.studies import LUNG, block, changed, free, likelihood
from tests.calibrate.test_likelihoods import ATTENDANCE, CURVED, WEIBULL, sensitivity, surprise


def stage(kind="early", mean=None, **rates):
    own = {
        "kind": kind,
        "to": {to: {"family": "exponential", "rate": r} for to, r in rates.items()},
    }
    return own | (
        {"survival": {"family": "exponential", "mean": mean, "cured": 0.3}} if mean else {}
    )


ONSET = LUNG["disease"]["lung"]["onset"]
STAGES = {
    "I": stage(mean=6, II=0.4, clinical=0.1),
    "II": stage(mean=4, III=0.7, clinical=0.3),
    "III": stage("late", 2, IV=0.9, clinical=0.7),
    "IV": stage("late", 1, clinical=1.6),
}
FOUR = changed(
    LUNG,
    {
        "disease.lung": {"onset": ONSET, "stage": STAGES},
        "test.ct.sensitivity": {"I": 0.4, "II": 0.6, "late": 0.85},
    },
)
S = "disease.lung.stage"
ON_AGE = {f"{S}.I.to.II": {"family": "gompertz", "rate": 0.1, "shape": 0.025, "clock": "age"}}
ON_AGE[f"{S}.II.to.clinical"] = {
    "family": "log_linear_hazard",
    "knots": [50, 61.3, 70],
    "rates": [0.2, 0.5, 0.3],
    "clock": "age",
}
PRECURSOR = {
    f"{S}.polyp": stage("precursor", I=0.2, healthy=0.1),
    "disease.lung.start": {"polyp": 0.8, "I": 0.2},
    "test.ct.sensitivity.polyp": 0.5,
}
CYCLE = {f"{S}.II": stage(mean=4, I=0.5, III=0.7, clinical=0.3, healthy=0.1)}
INDOLENT = {f"{S}.slow": {"label": "I"}, "disease.lung.start": {"I": 0.8, "slow": 0.2}}
PERSISTS = {"test.ct.persistence": 0.7}
SEMI_MARKOV = {f"{S}.I.to.II": WEIBULL | {"shape": 1.8}}
ABSENCE = {"arm.ct.attendance": ATTENDANCE}
MARKOV = [{}, ON_AGE, PRECURSOR, CYCLE, INDOLENT | PERSISTS]

ROUNDS = "round,stage,screened,screen_detected,interval\n"
ROUNDS += "".join(f"{k},{name},1000,5,2\n" for k in (1, 2, 3) for name in STAGES)


@pytest.mark.parametrize("changes", [*MARKOV, PRECURSOR | ABSENCE, PERSISTS | ABSENCE])
def test_rounds_by_shortcut_agree_with_the_general_solver(tmp_path, changes):
    rounds, scenario = likelihood(changed(FOUR, changes), block(tmp_path, "rounds", ROUNDS))
    assert rounds.finer_level(scenario) == 0, "no shortcut was taken"
    quick, rounds.level = rounds.expected(scenario), 1
    assert quick == pytest.approx(rounds.expected(scenario), rel=1e-4)


REGISTRY = "age,I,II,III,IV,person_years\n"
REGISTRY += "".join(f"{ages},9,9,9,9,1e6\n" for ages in ("20-59", "60-64", "65+"))


@pytest.mark.parametrize("changes", MARKOV)
def test_incidence_by_forward_equations_agrees_with_the_general_solver(tmp_path, changes):
    registry, scenario = likelihood(changed(FOUR, changes), block(tmp_path, "incidence", REGISTRY))
    registry.level = 1
    solved = registry.solved(scenario, scenario.cohorts[0])
    rates = (solved[:4] / solved[-1]).T.ravel()
    assert registry.expected(scenario) == pytest.approx(rates * 1e6, rel=1e-4)


PEOPLE = """entry_age,screen_ages,exit_age,outcome,stage
60.2,60.2;61.5,61.5,screen_detected,{}
60.2,60.2,60.2,screen_detected,early
60.2,60.2,61.1,clinical,{}
60.2,60.2,63,censored,
57,,59,clinical,
57,58;59.5,60,clinical,{}
"""
BY_AGE = sensitivity("age_logistic", b0=0.5, b1=0.1, centre=60)


@pytest.mark.parametrize(
    "tables",
    [
        *(changed(FOUR, changes) for changes in MARKOV),
        changed(FOUR, PRECURSOR | {"arm.ct.incidental": {"early": 0.1, "late": 0.3}}),
        changed(LUNG, CURVED | BY_AGE | {"disease.lung.indolent": 0.2}),
    ],
)
def test_people_at_once_agree_with_the_general_solver(tmp_path, monkeypatch, tables):
    names = ("III", "I", "IV") if "stage" in tables["disease"]["lung"] else ("early",) * 3
    rows, scenario = likelihood(tables, block(tmp_path, "people", PEOPLE.format(*names)))
    rows.level = 1
    at_once = rows.expected(scenario), rows.comparison(scenario).expected.to_numpy()
    monkeypatch.setattr(people.People, "_shortcut", lambda *_: None)
    # The general route takes a density over the next hour.
    assert rows.expected(scenario) == pytest.approx(at_once[0], rel=1e-3)
    assert rows.comparison(scenario).expected.to_numpy() == pytest.approx(at_once[1], rel=1e-4)


def test_a_screen_detected_case_survives_its_lead_time_and_then_its_own_stage(tmp_path):
    tables = changed(FOUR, {f"{S}.III.screened_survival": {"family": "exponential", "mean": 5}})
    data = block(tmp_path, "survival", "stage,years,died\nIII,3,1\n", detection="screen_detected")
    part, scenario = likelihood(tables, data)

    def death(t):
        # Stages III and IV are both left at 1.6 a year.
        return (0.7 + 0.9 * 1.6 * t) * np.exp(-1.6 * t) * stats.expon.pdf(3 - t, scale=5)

    assert part.expected(scenario) == pytest.approx([integrate.quad(death, 0, 3)[0]], rel=1e-7)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("rounds", PRECURSOR | SEMI_MARKOV | ABSENCE),
        ("rounds", PERSISTS | INDOLENT),
        ("periods", PRECURSOR | {"arm.ct.incidental": 0.1}),
        ("incidence", ON_AGE | PRECURSOR),
        ("incidence", SEMI_MARKOV),
        ("survival", CYCLE),
        ("people", PRECURSOR | ON_AGE),
        ("totals", PRECURSOR | ABSENCE | {"test.ct.specificity": 0.9}),
        ("totals", INDOLENT | PERSISTS | SEMI_MARKOV),
    ],
)
def test_simulated_data_fit_their_own_graph_and_no_other(tmp_path, kind, changes):
    # Each case raises a false alarm once in 10,000.
    tables = changed(FOUR, changes)
    data = sojourn.simulate_data(tables, kind, jobs=1)
    assert "III" in data.to_csv()
    data = block(tmp_path, kind, data)
    assert surprise(tables, data) > 1e-4
    planted = {f"{S}.III.to.clinical.rate": 1.2, f"{S}.IV.survival.mean": 2}
    planted |= {"disease.lung.onset.scale": 77} if kind == "people" else {}
    assert surprise(changed(tables, planted), data) < 1e-4


def test_stages_may_be_named_by_their_kind_or_joined(tmp_path):
    def expected(text):
        part, scenario = likelihood(FOUR, block(tmp_path, "incidence", text))
        return part.expected(scenario)

    four = expected("age,I,II,III,IV,person_years\n60-64,1,1,1,1,1e5\n")
    kinds = expected("age,early,late,person_years\n60-64,2,2,1e5\n")
    assert kinds == pytest.approx([four[:2].sum(), four[2:].sum()])


@pytest.mark.parametrize(
    ("kind", "changes", "text", "message"),
    [
        ("survival", {}, "stage,years,died\nlate,1,1\n", "give each case its own stage"),
        ("survival", SEMI_MARKOV, "stage,years,died\nI,1,1\n", "needs exponential stages"),
        ("periods", {}, "years_from,years_to,person_years,clinical_I\n0,1,99,1\n", "clinical_II"),
        ("people", {}, PEOPLE.format("I", "V", "I"), "row 4.*'V'"),
    ],
)
def test_stages_that_the_model_cannot_give_are_refused(tmp_path, kind, changes, text, message):
    options = {"detection": "screen_detected"} if kind == "survival" else {}
    with pytest.raises(sojourn.InputError, match=message):
        likelihood(changed(FOUR, changes), block(tmp_path, kind, text, **options))


TRIAL = changed(FOUR, {"population.entry_age": 62, "population.size": 30_000})
PATHS = ["disease.lung.onset.scale", f"{S}.I.to.II.rate", f"{S}.III.to.clinical.rate"]
PATHS += ["test.ct.sensitivity.I"]


def published_trial(tmp_path, seed):
    """A simulated trial as a paper prints it: cases by stage, and by round, but not by both."""
    cells = sojourn.simulate_data(TRIAL, "totals", seed=seed, jobs=1)
    cases = cells[cells.measure != "disease_deaths"]
    margins = [
        cases.assign(measure="diagnosed", round="all"),
        cases.assign(stage="all"),
        cells[cells.measure == "disease_deaths"],
    ]
    keys = ["arm", "measure", "stage", "round", "people"]
    data = pd.concat(margins).groupby(keys, as_index=False)["count"].sum()
    tables, truth = free(TRIAL, PATHS, 1.1)
    return changed(tables, data=[block(tmp_path, "totals", data)]), truth


def test_margins_that_cross_give_back_the_parameters(tmp_path):
    # The truth is rejected once in 1,000.
    tables, truth = published_trial(tmp_path, 1)
    planted = truth | {PATHS[3]: 0.5}
    result = studies.quick(tables, hypotheses=[truth, planted], intervals="none")
    assert any("shares some cases" in line for line in result.assumptions)
    true, wrong = result.tests.p_value
    assert true > 0.001 > wrong


@pytest.mark.slow
def test_the_intervals_cover_with_margins_that_cross(tmp_path):
    # Each count of misses is outside its limits once in 1,000, as is the spread of the errors.
    errors = []
    for seed in range(200):
        tables, truth = published_trial(tmp_path, seed)
        found = studies.quick(tables).table.set_index("parameter").loc[PATHS]
        value = pd.Series(truth)
        errors.append(
            [(found.lower > value) | (found.upper < value), (found.estimate - value) / found.se]
        )
    missed, z = np.array(errors, dtype=float).swapaxes(0, 1)
    print(f"\ncoverage {1 - missed.mean(axis=0)}, spread of z {z.std(axis=0)}")
    low, high = stats.binom.interval(0.999, len(missed), 0.05)
    assert all(low <= count <= high for count in missed.sum(axis=0))
    # Margins taken as independent would make the spread for the onset about 1.4.
    assert z.std(axis=0) == pytest.approx(np.ones(len(PATHS)), abs=0.17)
