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


def graph(onset=15, labels=True):
    """Precursors, two starts, regression, a cycle, a clock on age and a benefit within a stage."""
    survival = {
        "survival": exponential(3, cured=0.4),
        "screened_survival": exponential(5, cured=0.6),
    }
    on_age = {"family": "gompertz", "rate": 0.05, "shape": 0.03, "clock": "age"}
    slow = {"family": "weibull", "shape": 0.7, "scale": 2}
    label = {"label": "I"} if labels else {}
    return {
        "onset": exponential(onset, shift=35),
        "start": {"small": 0.7, "Ia": 0.3},
        "stage": {
            "small": {"kind": "precursor", "to": {"healthy": exponential(3), "large": slow}},
            "large": {"kind": "precursor", "to": {"small": exponential(2), "Ia": on_age}},
            "Ia": {"to": {"Ib": slow, "healthy": exponential(5)}, **label, **survival},
            "Ib": {"to": {"II": fixed(1.5), "clinical": on_age, "large": exponential(6)}, **label},
            "II": {"kind": "late", "to": {"clinical": exponential(1)}, "survival": exponential(2)},
        },
    }


ECONOMICS = {
    "discount": {"costs": 0.05, "effects": 0.02},
    "utility": {"breaks": [49, 52.5, 55], "values": [1, 0.9, 0.8, 0.6]},
    "willingness_to_pay": 20_000,
    "cost": {
        "screen": {"blood": 20, "scan": 300, "exact": 5},
        "false_positive": 500,
        "removal": {"small": 100, "large": 400},
        "diagnosis": {"early": 9_000, "late": 30_000},
        "yearly": {"early": [3_000, 500, 0], "late": 6_000},
        "death": 20_000,
    },
    "qaly_loss": {"screen": 0.001, "removal": 0.01, "yearly": [0.2, 0.05], "death": 0.3},
}


def crowded_graphs():
    """`crowded`, with two diseases of many stages beside one of two, and with economics."""
    by_stage = {
        "small": 0.3,
        "large": {"model": "generation_linear", "first": 0.7, "tau": 0.1},
        "early": {"model": "sojourn_logistic", "b0": -1, "b1": 3},
        "late": 0.9,
    }
    return crowded().replace(
        {
            "disease": {"a": graph(4), "b": graph(7, labels=False), "c": disease(15)},
            "test.blood": {"sensitivity": by_stage, "specificity": 0.8, "persistence": 0.6},
            "test.scan.sensitivity": by_stage,
            "economics": ECONOMICS,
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
