"""The engines against each other and against the laws of the model, on generated graphs of stages.

Each statistical comparison is seeded, and has a false-alarm rate of 1e-5 for its whole table. The
planted errors at the end show that the same comparison can fail.
"""

import copy
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn
from tests.graphs import graph_scenarios, markov

FALSE_ALARM = 1e-5
REFERENCE = Path(__file__).parent / "reference" / "stages"
ENGINE_SIZES = {"analytic": None, "fast": 50_000, "simpy": 300}


def agreement(scenario, size=200_000, **options):
    return sojourn.validate(scenario, size=size, jobs=1, false_alarm=FALSE_ALARM, **options)


def run(scenario, engine):
    return sojourn.run(scenario, engine=engine, size=ENGINE_SIZES[engine], jobs=1)


@settings(max_examples=15)
@given(graph_scenarios(most_stages=4))
def test_simulated_outcomes_are_the_exact_ones(scenario):
    result = agreement(scenario)
    assert result.agree, str(result)


@pytest.mark.slow
@settings(max_examples=120)
@given(graph_scenarios())
def test_many_more_graphs_with_more_lives(scenario):
    result = agreement(scenario, size=1_000_000)
    assert result.agree, str(result)


@pytest.mark.slow
@settings(max_examples=25)
@given(graph_scenarios(most_diseases=1, most_stages=4, priced=False))
def test_simulated_curves_are_the_exact_ones(scenario):
    result = agreement(scenario.replace({"population.entry_age": 55}), size=500_000, curves=True)
    assert result.agree, str(result)


@settings(max_examples=25)
@given(graph_scenarios(), st.integers(0, 2**32))
def test_simpy_and_fast_give_every_person_the_same_life(scenario, seed):
    simpy, fast = (
        sojourn.run(scenario, engine=engine, size=300, seed=seed, jobs=1, people=True, curves=True)
        for engine in ("simpy", "fast")
    )
    for table in ("people", "table", "curves"):
        pd.testing.assert_frame_equal(getattr(simpy, table), getattr(fast, table), check_exact=True)


def with_a_twin(scenario, place, share):
    """One stage as two identical copies, which share everything that entered it."""
    document = copy.deepcopy(scenario.document())
    name, disease = next(iter(document["disease"].items()))
    stages, history = disease["stage"], scenario.histories[name][0]
    old = list(stages)[place % len(stages)]
    disease["start"] = dict(zip(stages, history.start, strict=True))
    disease["start"] |= {
        old: disease["start"][old] * share,
        "twin": disease["start"][old] * (1 - share),
    }
    for stage in stages.values():
        if old in stage.get("to", {}):
            way = stage["to"][old]
            stage["to"] |= {old: scaled(way, share), "twin": scaled(way, 1 - share)}
    stages["twin"] = stages[old] | {"label": stages[old].get("label", old)}
    for test in document["test"].values():
        test["sensitivity"][name]["twin"] = test["sensitivity"][name][old]
    return sojourn.Scenario.build(document)


def scaled(way, factor):
    """A way out with its hazard multiplied."""
    match way["family"]:
        case "exponential":
            return way | {"mean": way["mean"] / factor}
        case "weibull":
            return way | {"scale": way["scale"] / factor ** (1 / way["shape"])}
        case "gompertz":
            return way | {"rate": way["rate"] * factor}
    return way | {"rates": [rate * factor for rate in way["rates"]]}


@settings(max_examples=8)
@given(graph_scenarios(markov, most_stages=4), st.integers(0, 9), st.sampled_from([0.5, 0.2]))
def test_two_copies_of_a_stage_change_no_total(scenario, place, share):
    scenario = scenario.replace({"stratum": None})
    doubled, exact = with_a_twin(scenario, place, share), run(scenario, "analytic").table
    # A ratio of two differences is as uncertain as its denominator is small.
    stable = "measure not in ('icer', 'number_needed_to_screen')"
    keys = ["arm", "disease", "measure", "stage", "round"]
    both = exact.query(stable).merge(run(doubled, "analytic").table.query(stable), "outer", on=keys)
    scale = both["measure"].map({"incremental_cost": 1e4, "net_benefit": 1e6}).fillna(1)
    assert ((both.value_x - both.value_y).abs() <= 1e-5 * (both.value_x.abs() + scale)).all()
    result = agreement(doubled, against=exact.query(stable).drop(columns="se"))
    assert result.agree, str(result)


@settings(max_examples=12)
@given(graph_scenarios(most_stages=4), st.sampled_from(list(ENGINE_SIZES)))
def test_a_test_of_sensitivity_0_changes_nothing(scenario, engine):
    blind = {"test.a.sensitivity": 0, "test.b.sensitivity": 0, "arm.screened.incidental": 0}
    result = run(scenario.replace(blind), engine)
    assert result.value("screen_detected", "screened") == 0
    for measure in ("diagnosed", "late_stage", "disease_deaths", "other_deaths", "life_years"):
        unscreened = result.value(measure, "control")
        assert result.value(measure, "screened") == pytest.approx(unscreened, rel=1e-6, abs=1e-12)


@settings(max_examples=9)
@given(graph_scenarios(markov, most_stages=3), st.sampled_from(list(ENGINE_SIZES)))
def test_with_no_discount_and_a_utility_of_1_qalys_are_life_years(scenario, engine):
    result = run(scenario.replace({"economics": {"cost": {"screen": 10}}}), engine)
    for arm in scenario.arm:
        for measure in ("qalys", "discounted_life_years"):
            assert result.value(measure, arm) == pytest.approx(result.value("life_years", arm))


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("four-stages", {"test.blood.persistence": 0}),
        ("precursors", {"disease.bowel.stage.small.to.healthy": None}),
        ("precursors", {"economics.discount.costs": 0.035}),
    ],
    ids=["persistence redrawn", "no regression", "another discount"],
)
def test_a_planted_error_is_caught(name, error):
    scenario = sojourn.load(REFERENCE / f"{name}.toml")
    # An error may leave the ICER undefined, which is refused before anything is compared.
    exact = run(scenario, "analytic").table.drop(columns="se").query("measure != 'icer'")
    assert agreement(scenario, against=exact).agree
    assert not agreement(scenario.replace(error), against=exact).agree
