"""Write the library scenario `nhs-galleri`: `python -m scripts.fit_nhs_galleri`.

The fit sees six counts: each arm's cancers in stages I-II, III and IV. Everything by round is left
out, and `sojourn reproduce nhs-galleri` predicts it. Each fitted number is a factor on Hubbell's
values that all twelve cancers share. Six counts cannot also fix the persistence, so the fit is
made at three values of it. Hubbell's 1 is kept unless another is better at the 5% level.
"""

import copy
from collections.abc import Callable
from typing import Any

import pandas as pd

import sojourn
from scripts.scenario_files import HUBBELL, US_LIFE_TABLE, Tables, fit_totals, write_library
from sojourn.commands.reproduce.exact_counts import ExactCounts
from sojourn.commands.reproduce.figures import inputs, observed
from sojourn.commands.reproduce.nhs_galleri import GROUPS, PEOPLE, beforehand

PERSISTENCES = (1.0, 0.5, 0.0)
CRITICAL_DEVIANCE = 3.84
# The factor on each way out of each stage.
FACTORS = {
    "I": {"II": "early_progression", "clinical": "early_symptoms"},
    "II": {"III": "early_progression", "clinical": "early_symptoms"},
    "III": {"IV": "late_progression", "clinical": "stage_III_symptoms"},
    "IV": {"clinical": "late_progression"},
}
TRIAL = "sourced: NHS-Galleri (Sasieni and others, 2026; second hand)"


def scaled(tables: Tables, factor: Callable[[str, float], Any]) -> Tables:
    """The tables with `factor(name, value)` in place of each value that the fit may change."""
    tables = copy.deepcopy(tables)
    for cancer, disease in tables["disease"].items():
        tables["disease"][cancer] = {"risk": factor("risk", 1.0), **disease}
        sensitivity = tables["test"]["blood"]["sensitivity"][cancer]
        for stage, ways in FACTORS.items():
            sensitivity[stage] = factor("sensitivity", sensitivity[stage])
            for target, name in ways.items():
                way = disease["stage"][stage]["to"][target]
                way["rate"] = factor(name, way["rate"])
    return tables


def marked(name: str, value: float) -> Tables:
    start, lower, upper = (0.6, 0.05, 1.0) if name == "sensitivity" else (1.0, 0.05, 20.0)
    return {"fit": start, "name": name, "times": value, "lower": lower, "upper": upper}


def totals() -> pd.DataFrame:
    seen = {f.quantity: f.printed for f in observed("nhs-galleri") if f.table == "Cases"}
    return pd.DataFrame(
        {
            "arm": arm,
            "measure": "diagnosed",
            "stage": stage,
            "count": int(seen[f"{name}, {arm}"]),
            "people": people,
        }
        for arm, people in PEOPLE.items()
        for name, stage in GROUPS.items()
    )


def main() -> None:
    for speed in inputs("hubbell")["dwell"]:
        counts = ExactCounts(sojourn.Scenario.build(beforehand(speed)))
        ratio = counts("screened", "late_stage") / counts("control", "late_stage")
        print(f"beforehand, {speed} dwell times: the ratio for stages III and IV is {ratio:.3f}")
    tables, fits = beforehand(), {}
    for persistence in PERSISTENCES:
        tables["test"]["blood"]["persistence"] = persistence
        result = fit_totals(scaled(tables, marked), totals(), starts=1, intervals="wald")
        fits[persistence] = dict(zip(result.table.parameter, result.table.estimate, strict=True))
    best = min(fits, key=lambda own: fits[own]["deviance"] - CRITICAL_DEVIANCE * (own == 1))
    tables["test"]["blood"] |= {"persistence": best, "specificity": 0.9955}
    factors = fits[best]
    fitted = scaled(tables, lambda name, value: factors[name] * value)
    rates = ", ".join(
        f"{name.replace('_', ' ')} {factors[name]:.2f}"
        for name in dict.fromkeys(name for ways in FACTORS.values() for name in ways.values())
    )
    sources = {
        "population.size": TRIAL,
        "population.entry_age": "assumed: one age stands for the trial's 50 to 77",
        "population.follow_up": "assumed: the middle of the trial's 3 to 4 years",
        "population.mortality": US_LIFE_TABLE,
        "arm": TRIAL,
        "arm.screened.attendance": "assumed: near the trial's shares with a usable test",
        "test.blood.specificity": "sourced: NHS-Galleri (ASCO 2026, abstract LBA100)",
        "test.blood.persistence": f"assumed: as in {HUBBELL}; the trial's totals cannot fix it"
        if best == 1
        else "fitted: the best of 0, 0.5 and 1",
        "test.blood.sensitivity": f"fitted: {factors['sensitivity']:.2f} times that of {HUBBELL}",
        "disease": (
            f"fitted: the incidence and the fast dwell times of {HUBBELL}, with shared factors on "
            "the risk and the rates. Five-year survival is his; the shapes of survival and onset "
            "are assumed"
        ),
        "disease.myeloma": "assumed: the stage mix and sensitivities of lymphoma",
        "trial": "illustrative",
    }
    remarks = [
        "Made by scripts/fit_nhs_galleri.py. The trial saw 3% more cancers in stages III and IV "
        "with screening (95% interval: 8% fewer to 14% more), and 14% fewer in stage IV. This "
        "model is fitted to those counts, so it does not predict them. `sojourn reproduce "
        "nhs-galleri` shows what it does predict, and docs/trials.md what it cannot tell apart.",
        f"The factors on Hubbell's rates are: {rates}. They are shared by all twelve cancers, and "
        "say nothing of any one of them.",
    ]
    name = "NHS-Galleri: twelve cancers in four stages, and three annual multi-cancer blood tests"
    trial = {
        "control": "control",
        "screened": "screened",
        "endpoint": "incidence",
        "stages": ["IV"],
    }
    head = {key: fitted[key] for key in ("population", "arm")}
    write_library(
        "nhs-galleri",
        remarks,
        {"format": 1, "name": name, **head, "trial": trial, "sources": sources, **fitted},
    )


if __name__ == "__main__":
    main()
