"""How often the 95% intervals of default fits to simulated studies hold the truth.

    python -m tests.calibrate.coverage_study RESULTS.csv REPLICATES

adds to the file the replicates that it lacks, and prints the table of docs/fitting.md.
"""

import math
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

import sojourn
from tests.calibrate import studies
from tests.calibrate.studies import BREAST, LUNG, ONSET, RATE, SENSITIVITY, changed

_MORTALITY = LUNG["population"]["mortality"]
_SHAPE, _SCALE = (f"disease.breast.early_to_clinical.{key}" for key in ("shape", "scale"))
# Each start is this multiple of the truth, and a true 0 starts at 0.1.
_START = 1.3


@dataclass(frozen=True)
class Model:
    """A true scenario, the kind of data, the free parameters, and means from closed forms."""

    tables: Mapping
    kind: str
    free: Sequence[str]
    means: Mapping[str, float] = field(default_factory=dict)

    def truth(self):
        """Each parameter and derived quantity. An arm's are from `run`, and not from the fit."""
        values = studies.free(self.tables, self.free)[1] | dict(self.means)
        if self.kind != "incidence":
            table = sojourn.run(self.tables, engine="analytic").table
            totals = table[(table.stage == "all") & (table["round"] == "all")]
            names = {"lead_time": "lead_time", "overdiagnosed_share": "overdiagnosis"}
            for row in totals[totals.measure.isin(names)].itertuples():
                values[f"arm.{row.arm}.{names[row.measure]}"] = row.value
        return values

    def fitted(self, seed, folder, **changes):
        """The default fit to one simulated study."""
        data = sojourn.simulate_data(self.tables, self.kind, seed=seed, jobs=1)
        true = studies.free(self.tables, self.free)[1]
        marks = {path: {"fit": _START * value or 0.1} for path, value in true.items()}
        blocks = [studies.block(folder, self.kind, data, ignore="*")]
        return studies.fit(changed(self.tables, marks | changes, blocks))


def _indolent(share):
    changes = {"population.mortality": _MORTALITY, "disease.breast.indolent": share}
    free = [ONSET, RATE, SENSITIVITY, "disease.breast.indolent"]
    return Model(changed(BREAST, changes), "rounds", free, {"disease.breast.mean_sojourn": 2.5})


def _two_stages():
    changes = {"population.size": 26_000, "population.entry_age": 61}
    tables = changed(LUNG, changes | {"arm": {"ct": LUNG["arm"]["ct"]}})
    del tables["disease"]["lung"]["survival"]
    free = ["onset.scale", "early_to_late.rate", "early_to_clinical.rate"]
    free = [*(f"disease.lung.{key}" for key in free), "test.ct.sensitivity.early"]
    early = 1 / (0.4 + 0.15)
    means = {"mean_early_sojourn": early, "mean_sojourn": early + 0.4 * early / 0.8}
    return Model(tables, "rounds", free, {f"disease.lung.{k}": v for k, v in means.items()})


def _weibull_people():
    changes = {
        "population.size": 5_000,
        "population.follow_up": 8,
        "disease.breast.onset.rate": 0.01,
        "disease.breast.early_to_clinical": {"family": "weibull", "shape": 1.5, "scale": 2.5},
        "arm.screened.screens": [0, 2, 4],
    }
    mean = {"disease.breast.mean_sojourn": 2.5 * math.gamma(1 + 1 / 1.5)}
    return Model(changed(BREAST, changes), "people", [ONSET, _SHAPE, _SCALE, SENSITIVITY], mean)


def _registry():
    disease = {
        "onset": {"family": "weibull", "shape": 5, "scale": 140},
        "mean_sojourn": 4,
        "mean_late_sojourn": 1,
        "late_share": 0.6,
    }
    population = {"size": 50_000, "entry_age": 0, "follow_up": 85, "mortality": _MORTALITY}
    tables = {"population": population, "disease": {"lung": disease}, "arm": {"registry": {}}}
    free = [f"disease.lung.{key}" for key in ("onset.shape", "onset.scale", "late_share")]
    return Model(tables, "incidence", free, {"disease.lung.mean_early_sojourn": 4 - 0.6 * 1})


MODELS = {
    "two stages by round": _two_stages(),
    **{f"indolent share {share}": _indolent(share) for share in (0, 0.05, 0.2)},
    "Weibull sojourn, people": _weibull_people(),
    "registry": _registry(),
    "trial of 3,000": Model(
        changed(BREAST, {"population.size": 3_000}),
        "rounds",
        [ONSET, RATE, SENSITIVITY],
        {"disease.breast.mean_sojourn": 2.5},
    ),
}


def replicate(name, seed, folder, **changes):
    """A row for each interval that one fit gives. An empty limit is no limit."""
    model = MODELS[name]
    result, truth = model.fitted(seed, folder, **changes), model.truth()
    parameters = result.table[:-2].rename(columns={"parameter": "quantity"})
    rows = pd.concat([parameters.assign(derived=False), result.derived.assign(derived=True)])
    rows = rows[["quantity", "derived", "estimate", "lower", "upper"]]
    true = rows.quantity.map(truth.__getitem__)
    covered = ~(true < rows.lower) & ~(true > rows.upper)
    warnings = " | ".join(result.warnings)
    return rows.assign(model=name, seed=seed, truth=true, covered=covered, warnings=warnings)


def disowned(rows):
    """The rows of fits which warn that all their intervals may be too narrow."""
    return rows.warnings.fillna("").str.contains("all intervals may be much too narrow")


def doubted(rows):
    """The rows of intervals that a warning says may be too narrow if some parameter is 0."""
    named = rows.warnings.fillna("").str.extract("too narrow for ([^|]*) if the true")[0].fillna("")
    lists = named.str.split(", | and ", regex=True)
    return pd.Series(
        [q in names for q, names in zip(rows.quantity, lists, strict=True)], rows.index
    )


def summary(rows):
    """For each model, the coverage of all its intervals, and of its worst quantity."""
    lines, rows = [], rows.reset_index(drop=True)
    for name, own in rows.groupby("model", sort=False):
        each, kinds = own.groupby("quantity").covered.mean(), own.groupby("derived").covered.mean()
        error = own.groupby("seed").covered.mean().sem()
        cells = [name, own.seed.nunique(), f"{own.covered.mean():.1%} ({100 * error:.1f})"]
        cells += [*map("{:.1%}".format, kinds), f"{each.min():.1%} (`{each.idxmin()}`)"]
        lines.append(f"| {' | '.join(map(str, cells))} |")
    for name, own in rows[disowned(rows)].groupby("model"):
        others = rows[(rows.model == name) & ~disowned(rows)]
        lines.append(
            f"\n{name}: {own.covered.mean():.1%} in the {own.seed.nunique()} fits that warn of "
            f"narrow intervals, and {others.covered.mean():.1%} in the others"
        )
    for name, own in rows[~rows.covered].groupby("model", sort=False):
        if count := doubted(own).sum():
            lines.append(f"\n{name}: {count} of {len(own)} misses are warned of, for a true 0")
    return "\n".join(lines)


def main(path, replicates):
    known = pd.read_csv(path) if path.exists() else pd.DataFrame(columns=["model", "seed"])
    done = set(zip(known.model, known.seed, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(replicates):
            for name in (name for name in MODELS if (name, seed) not in done):
                rows = replicate(name, seed, Path(folder))
                rows.to_csv(path, mode="a", header=not path.exists(), index=False)
    print(summary(pd.read_csv(path)))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
