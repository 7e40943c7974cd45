"""Scenarios in which every feature is common, so that a few thousand people show any fault."""

from pandas.testing import assert_frame_equal

from sojourn.scenarios.model.scenario import Scenario


def exponential(mean, **more):
    return {"family": "exponential", "mean": mean, **more}


def fixed(value, **more):
    return {"family": "fixed", "value": value, **more}


def disease(onset=40, **more):
    return {
        "onset": exponential(onset),
        "early_to_late": {"family": "weibull", "shape": 0.7, "scale": 2},
        "early_to_clinical": exponential(5),
        "late_to_clinical": {"family": "gamma", "shape": 2, "rate": 1.5},
        "indolent": 0.05,
        "survival": {"early": exponential(6, fraction=0.4), "late": exponential(1, fraction=0.9)},
        **more,
    }


def simple(arm=None, **parts):
    """One disease, one test, a control arm and `screened`."""
    document = {
        "population": {"size": 2000, "entry_age": 50, "follow_up": 8, "mortality": exponential(25)},
        "disease": {"lung": disease()},
        "test": {"ct": {"sensitivity": {"early": 0.5, "late": 0.8}, "specificity": 0.9}},
        "arm": {"control": {}, "screened": arm or {"test": "ct", "screens": [0, 1, 2.5]}},
    }
    return Scenario.build(document | parts)


def crowded():
    by_disease = {
        "a": {"model": "sojourn_logistic", "b0": -1, "b1": 3},
        "b": {"model": "generation_linear", "first": 0.7, "tau": 0.1},
        "c": {"early": {"model": "age_logistic", "b0": 0, "b1": 0.2, "centre": 52}, "late": 0.9},
    }
    chain = {"first": 0.8, "after_attended": 0.9, "after_missed": 0.3, "never": 0.1, "dropout": 0.1}
    both = {"blood": [0, 2, 4], "scan": {"first_age": 51, "every": 0.5, "last_age": 55}}
    return Scenario.build(
        {
            "population": {
                "size": 3000,
                "entry_age": {"ages": [48, 50, 53.5], "weights": [1, 2, 1]},
                "follow_up": 7,
                "mortality": exponential(20),
            },
            "disease": {"a": disease(8), "b": disease(12), "c": disease(15, survival=None)},
            "stratum": {
                "men": {"weight": 2, "risk": {"a": 2}},
                "women": {
                    "diseases": ["b", "c"],
                    "mortality": {"life_table": "us", "sex": "female"},
                },
            },
            "test": {
                "blood": {"sensitivity": by_disease, "specificity": 0.8},
                "scan": {"sensitivity": by_disease, "specificity": 0.9},
                "exact": {"sensitivity": 0.6},
            },
            "arm": {
                "usual": {"test": "scan", "screens": [3], "attendance": 0.3, "incidental": 0.05},
                "both": {"tests": both, "attendance": chain, "incidental": {"late": 0.4}},
                "certain": {"test": "exact", "screens": [0, 1, 2, 7]},
                "once": {"test": "exact", "screens": [0, 1, 2], "stop_at_first_diagnosis": True},
                "stop": {"tests": both, "stop_at_first_diagnosis": True},
                "none": {},
            },
        }
    )


def assert_same(first, second):
    for name in ("table", "curves", "people"):
        if getattr(first, name) is not None:
            assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)


def cell(table, measure, arm="screened", **keys):
    """The one row with these keys; `stage` and `round` default to all."""
    wanted = {"measure": measure, "arm": arm, "stage": "all", "round": "all"} | keys
    for key in wanted.keys() & set(table):
        table = table[table[key] == wanted[key]]
    (row,) = table.itertuples()
    return row
