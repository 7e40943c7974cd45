"""Small results of each kind, made once, for the tests of figures and reports."""

import tempfile
import warnings
from functools import cache, wraps
from pathlib import Path

import sojourn

SCRIPT = "<script>alert(1)</script>"
MATHS = r"$\nonsense{$ & co"

ROUNDS = """round,screened,screen_detected,interval
1,20000,140,16
2,18000,62,12
3,17000,50,11
"""
FIT = """
[population]
entry_age = 55
follow_up = 3
[disease.breast]
onset = { family = "exponential", rate = 0.003, shift = 45 }
early_to_clinical = { family = "exponential", mean = { fit = 2 } }
[test.mammogram]
sensitivity = { fit = 0.7 }
[arm.screened]
test = "mammogram"
screens = [0, 1, 2]
[[data]]
kind = "rounds"
file = '%s'
"""


def made(make):
    @cache
    @wraps(make)
    def quietly(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sojourn.SojournWarning)
            return make(*arguments)

    return quietly


def lung(changes=None):
    """Two screened arms with awkward names, and an unscreened one."""
    screened = {"test": "ct", "screens": [0, 1, 2], "attendance": 0.9}
    document = {
        "name": "<b>Lung</b>",
        "population": {
            "size": 20_000,
            "entry_age": 65,
            "follow_up": 6,
            "mortality": {"family": "exponential", "rate": 0.02},
        },
        "disease": {
            "lung": {
                "onset": {"family": "exponential", "rate": 0.01, "shift": 50},
                "mean_sojourn": 4,
                "mean_late_sojourn": 1,
                "late_share": 0.75,
                "survival": {"late": {"family": "exponential", "mean": 1, "fraction": 0.9}},
            }
        },
        "test": {"ct": {"sensitivity": {"early": 0.5, "late": 0.8}, "specificity": 0.9}},
        "arm": {"_control": {}, MATHS: screened | {"screens": [0]}, SCRIPT: screened},
        "trial": {"control": "_control", "screened": SCRIPT, "endpoint": "late_stage"},
    }
    return sojourn.load(document).replace(changes or {})


@made
def run(engine="fast"):
    return sojourn.run(lung(), engine=engine, seed=7, jobs=1)


PRICES = {
    "discount": 0.03,
    "willingness_to_pay": 50_000,
    "cost": {"screen": 300, "false_positive": 800, "diagnosis": {"early": 9000, "late": 30_000}},
    "qaly_loss": {"false_positive": 0.002},
}


@made
def priced(engine="analytic"):
    return sojourn.run(lung({"economics": PRICES}), engine=engine, seed=7, jobs=1)


@made
def validate():
    return sojourn.validate(lung(), seed=7, jobs=1)


@made
def fit():
    """Of made-up counts, in a folder that no page may name."""
    with tempfile.TemporaryDirectory(prefix="private folder ") as folder:
        data, scenario = Path(folder, "rounds.csv"), Path(folder, "breast.toml")
        data.write_text(ROUNDS)
        scenario.write_text(FIT % data)
        region = ["sensitivity", "early_to_clinical.mean"]
        return sojourn.fit(scenario, starts=1, region=region, bootstrap=20, jobs=1)


@made
def design():
    options = {"screens": [1, 3], "follow_ups": [4, 6], "intervals": [1]}
    return sojourn.design(lung(), replicates=20, jobs=1, **options)


@made
def sweep():
    return sojourn.sweep(
        lung(),
        engine="analytic",
        grid={f"arm.{SCRIPT}.screens": [[0, 0.1], [0, 2], [0, 2, 4]]},
        distributions={"test.ct.sensitivity.early": "beta(50, 50)"},
        draws=4,
        benefit="late_stage_avoided",
        jobs=1,
    )


@made
def reproduce():
    return sojourn.reproduce("wu")


KINDS = {make.__name__: make for make in (run, validate, fit, design, sweep, reproduce)}


@cache
def page(result):
    with tempfile.TemporaryDirectory() as folder:
        result.report(Path(folder, "report.html"))
        return Path(folder, "report.html").read_text("utf-8")
