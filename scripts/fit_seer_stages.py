"""Write `seer-SITE-stages` for every site: `python -m scripts.fit_seer_stages SEER.csv`.

The file has the columns site, age_from, age_to, early, late and person_years. Each site is then
fitted again without one age group at a time, and the table of docs/seer.md is printed.
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn
from scripts.fit_seer import NAMES, SOJOURN
from scripts.scenario_files import HUBBELL, US_LIFE_TABLE, Tables, exponential, write_library
from sojourn.calibrate.likelihoods import likelihoods
from sojourn.commands.reproduce.figures import inputs
from sojourn.commands.reproduce.hubbell import STAGES, survival
from sojourn.results.fit import FitResult
from sojourn.scenarios.files.writing import csv_text, write_text
from sojourn.scenarios.loading import LIBRARY

KINDS = ["early", "late"]
ONSET_KNOTS = [10, 20, 30, 40, 47, 54, 61, 68, 75]
PROGRESSION_KNOTS = [25, 40, 50, 62, 75]
# The registry has almost no late thyroid cancer before 45, and then 30% at once.
OWN_KNOTS = {"thyroid": [44, 45, 50, 62, 75]}
FIRST_JUDGED = 40
MORTALITY = {"life_table": "us", "sex": "female"}
FITTED = "fitted: SEER incidence in US women, 2011-2015"


def curve(knots: Sequence[float], starts: Iterator[float]) -> Tables:
    rates = [{"fit": next(starts), "lower": 1e-8, "upper": 10} for _ in knots]
    return {"family": "log_linear_hazard", "knots": list(knots), "rates": rates}


def model(site: str, counts: pd.DataFrame, starts: Iterator[float]) -> Tables:
    """The rate of early symptoms gives the assumed sojourn time at the site's overall stage mix."""
    late_share = counts.late.sum() / counts[KINDS].sum(axis=None)
    symptoms = (1 - late_share) / (SOJOURN[0] - late_share * SOJOURN[1])
    onset = curve(ONSET_KNOTS, starts)
    progression = curve(OWN_KNOTS.get(site, PROGRESSION_KNOTS), starts) | {"clock": "age"}
    return {
        "onset": onset,
        "stage": {
            "early": {"to": {"late": progression, "clinical": exponential(round(symptoms, 3))}},
            "late": {"to": {"clinical": {"family": "exponential", "mean": SOJOURN[1]}}},
        },
    }


def fitted(site: str, counts: pd.DataFrame, near: FitResult | None = None) -> FitResult:
    """One fit, which starts from level curves, or to save time from those of another."""
    level = chain(repeat(1e-4, len(ONSET_KNOTS)), repeat(0.1))
    starts = iter(near.table.estimate.clip(2e-8, 9)) if near else level
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", sojourn.SojournWarning)
        file = Path(folder) / "counts.csv"
        write_text(file, csv_text(counts))
        tables = {
            "population": {"mortality": MORTALITY},
            "disease": {site: model(site, counts, starts)},
            "data": [{"kind": "incidence", "file": str(file)}],
        }
        result = sojourn.fit(tables, starts=1, intervals="none", jobs=1)
    if not result.converged:
        raise SystemExit(f"{site}: the fit did not converge")
    return result


def compared(scenario: sojourn.Scenario, counts: pd.DataFrame) -> pd.DataFrame:
    """Some counts beside the model's. A cell is `close` within 6% or three standard errors."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "counts.csv"
        write_text(file, csv_text(counts))
        study = scenario.replace({"data": [{"kind": "incidence", "file": str(file)}]})
        (registry,) = likelihoods(study)
    cells = registry.comparison(study)
    gap = (cells.expected - cells.observed).abs()
    allowed = np.maximum(0.06 * cells.observed, 3 * np.sqrt(cells.observed))
    return cells.assign(gap=gap, close=gap <= allowed)


def left_out(site: str, counts: pd.DataFrame, whole: FitResult) -> pd.DataFrame:
    """Each age group that is judged, beside the prediction of a fit that did not see it."""
    return pd.concat(
        compared(fitted(site, counts.drop(row), whole).scenario, counts.loc[[row]])
        for row in counts.index[counts.age_from >= FIRST_JUDGED]
    )


def error(cells: pd.DataFrame) -> float:
    return float(cells.gap.sum() / cells.observed.sum())


def five_year_survival(site: str, kind: str) -> float:
    given, own = inputs("hubbell")["cancer"][site], [k == kind for k in STAGES.values()]
    return float(np.average(given["survival"], weights=np.multiply(given["incidence"], own)))


def write(site: str, result: FitResult, cells: pd.DataFrame, folder: Path) -> None:
    name, disease = NAMES.get(site, site), result.scenario.document()["disease"][site]
    for kind in KINDS:
        disease["stage"][kind]["survival"] = survival(five_year_survival(site, kind), kind)
    stage = f"disease.{site}.stage"
    registry = f"sourced: five-year survival in SEER, through {HUBBELL}; the shape is assumed"
    tables = {
        "format": 1,
        "name": f"SEER {name}, women: incidence by age and stage, with survival by stage",
        "population": {"size": 1_000_000, "entry_age": 60, "follow_up": 15, "mortality": MORTALITY},
        "disease": {site: disease},
        "test": {"screen": {"sensitivity": {"early": 0.3, "late": 0.9}}},
        "arm": {"control": {}, "annual": {"test": "screen", "screens": [0, 1, 2]}},
        "sources": {
            "population": "illustrative",
            "population.mortality": US_LIFE_TABLE,
            f"disease.{site}.onset": FITTED,
            f"{stage}.early.to.late": FITTED,
            f"{stage}.early.to.clinical": f"assumed: for a sojourn of about {SOJOURN[0]} years",
            f"{stage}.late.to.clinical": "assumed",
            **{f"{stage}.{kind}.survival": registry for kind in KINDS},
            "test": "illustrative",
            "arm": "illustrative",
        },
    }
    remarks = [
        f"Made by scripts/fit_seer_stages.py from the US incidence for 2011-2015 at this site "
        f"({name}), with AJCC stages I-II as early and III-IV as late (SEER, National Cancer "
        "Institute, through github.com/KemalGog/Intended-Effect). That the data are of women only "
        "is inferred from their size and sites. The model takes everyone as unscreened, though "
        "some were screened.",
        f"From age {FIRST_JUDGED} on, {cells.close.sum()} of the {len(cells)} counts by age and "
        "stage are matched within 6% or three standard errors. The data end at age 79; after the "
        "last knot the rates stay level.",
        "The sojourn times are assumed, and the effect of screening depends on them. Changing "
        "them, or adding an indolent share, undoes the fit: fit again, as docs/seer.md shows.",
    ]
    write_library(f"seer-{site}-stages", remarks, tables, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--out", type=Path, default=LIBRARY, help="the folder to write to")
    parser.add_argument("--site", action="append", help="fit only this site; can be repeated")
    parser.add_argument("--quick", action="store_true", help="leave out no age groups")
    given = parser.parse_args()
    table = pd.read_csv(given.file)
    print("| site | cases | close, fitted | error, fitted | close, left out | error, left out |")
    for site in given.site or table.site.unique():
        counts = table[table.site == site].drop(columns="site")
        result = fitted(site, counts)
        cells = compared(result.scenario, counts[counts.age_from >= FIRST_JUDGED])
        write(site, result, cells, given.out)
        figures = [site, f"{cells.observed.sum():,.0f}"]
        for own in [cells] if given.quick else [cells, left_out(site, counts, result)]:
            figures += [str(own.close.sum()), f"{error(own):.1%}"]
        print(f"| {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
