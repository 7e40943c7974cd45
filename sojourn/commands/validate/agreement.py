"""How surprising each simulated figure is, if the value beside it is the true one."""

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincc, ndtr, ndtri

from sojourn.scenarios.model.history import survival_tail_index
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.outcomes import CURVES, MEASURES, Kind
from sojourn.scenarios.parts import Floats

_REFERENCE_OF = {"stage_shift": "late_stage", "mortality_reduction": "disease_deaths"}


def surprise(scenario: Scenario, cells: pd.DataFrame, simulated: pd.DataFrame) -> pd.DataFrame:
    """Two-sided `p` and the matching normal `z` for cells with `simulated, se, base, exact`.

    A count of people gets an exact binomial test. Every other figure gets a normal test that is
    widened by what one person can do to it, so that it stays valid when few people make it.
    Both are NaN where no valid test exists. `simulated` is the whole simulated table.
    """
    value, exact = cells["simulated"].to_numpy(float), cells["exact"].to_numpy(float)
    se, base = cells["se"].to_numpy(float), cells["base"].to_numpy(float)
    measure = cells["measure"].to_numpy()
    # The exact value is itself good only to the solver's accuracy.
    slack = np.where(cells["measure"].str.contains("sojourn"), 1e-4, 1e-6 * np.abs(exact) + 1e-9)
    exact = exact + np.clip(value - exact, -slack, slack)
    sign = np.sign(value - exact)

    people = _people(cells, simulated)
    most = _most_per_person(scenario, cells)
    specs = MEASURES if "round" in cells else CURVES
    kind = np.array([specs[name].kind for name in measure])
    counted = (kind == Kind.PROPORTION) | ((kind == Kind.SHARE) & (most == 1))
    queues = [name for name, arm in scenario.arm.items() if arm.workup and arm.workup.capacity]
    counted &= ~cells["arm"].isin(queues).to_numpy()

    with np.errstate(divide="ignore", invalid="ignore"):
        step = _step(scenario, cells, simulated, kind, most / people)
        inverse = measure == "number_needed_to_screen"
        gap = np.where(inverse, np.abs(1 / value - 1 / exact), np.abs(value - exact))
        se = np.nan_to_num(np.where(inverse, se / value**2, se))
        # The root of gap = z se + 0.6 z^2 step, a form of Bernstein's inequality.
        z = np.where(gap > 0, 2 * gap / (se + np.sqrt(se**2 + 2.4 * step * gap)), 0)
    p = 2 * ndtr(-z)
    p[counted] = _binomial(value[counted], base[counted], exact[counted])
    p[_heavy_tailed(scenario, measure)] = np.nan
    z = sign * np.minimum(-ndtri(np.maximum(p, 1e-320) / 2), 38) + 0.0
    return pd.DataFrame({"z": z, "p": p}, index=cells.index)


def _binomial(share: Floats, trials: Floats, exact: Floats) -> Floats:
    """Twice the smaller tail. The counts may exceed 32 bits, so this goes by the beta function."""
    count, chance = np.round(share * trials), np.clip(exact, 0, 1)
    above = np.where(count > 0, betainc(np.maximum(count, 1), trials - count + 1, chance), 1)
    below = np.where(count < trials, betaincc(count + 1, np.maximum(trials - count, 1), chance), 1)
    return np.where(chance == exact, np.minimum(2 * np.minimum(above, below), 1), 0.0)


def _strata(table: pd.DataFrame) -> pd.Series:
    return table["stratum"] if "stratum" in table else pd.Series("all", index=table.index)


def _people(cells: pd.DataFrame, simulated: pd.DataFrame) -> Floats:
    """The number simulated in each cell's stratum."""
    rows = simulated[simulated["measure"] == "diagnosed"]
    sizes = dict(zip(_strata(rows), rows["base"], strict=True))
    return np.asarray(_strata(cells).map(sizes).to_numpy(float))


def _most_per_person(scenario: Scenario, cells: pd.DataFrame) -> Floats:
    """The most events that one person can add to a count."""
    once = ["disease_deaths", "mortality_reduction", "number_needed_to_screen"]
    once += [name for name, spec in MEASURES.items() if spec.personal]
    summed = (cells["disease"] == "all") & ~cells["measure"].isin(once)
    most = np.where(summed, float(len(scenario.diseases)), 1.0)
    if "round" in cells:
        visits = cells["measure"].isin(["screens", "false_positives"]) & (cells["round"] == "all")
        rounds = max((k for k in cells["round"] if k != "all"), default=0)
        most[visits] = max(rounds, *scenario.rounds, 2)
    return most


def _step(
    scenario: Scenario, cells: pd.DataFrame, simulated: pd.DataFrame, kind: Floats, share: Floats
) -> Floats:
    """How far one person can move each figure. `share` is that for a count."""
    value, se, base = (cells[name].to_numpy(float) for name in ("simulated", "se", "base"))
    larger = np.maximum(np.abs(value), cells["exact"].abs().to_numpy(float))
    # A time has no upper bound, so allow three times the scale of its tail.
    tail = np.fmax(larger, se**2 * base / np.abs(value))
    step = np.where(kind == Kind.MEAN, 3 * tail / base, share)
    step = np.where(kind == Kind.PROPORTION, 1 / base, step)

    lived = simulated.loc[simulated["measure"] == "life_years", "value"]
    span = min(scenario.follow_up, max([100.0, *(3 * lived)]))
    step = np.where(cells["measure"].str.startswith("life_years"), span * share, step)

    keys = [key for key in ("stratum", "disease", "round", "years") if key in cells]
    first = simulated[simulated["arm"] == next(iter(scenario.arm))]
    for contrast, measure in _REFERENCE_OF.items():
        rows = (cells["measure"] == contrast).to_numpy()
        reference = cells.loc[rows, keys].merge(first[first["measure"] == measure], how="left")
        ratio = np.maximum(1 - value[rows], 1 - cells["exact"].to_numpy(float)[rows])
        step[rows] = share[rows] * np.maximum(ratio, 1) / reference["value"].to_numpy(float)
    return step


def _heavy_tailed(scenario: Scenario, measure: np.ndarray) -> np.ndarray:
    """Means of times with no third moment, whose standard errors cannot be trusted."""
    heavy: set[str] = set()
    for cohort in scenario.cohorts:
        lifetime = survival_tail_index(cohort.mortality)
        if lifetime <= 3 and scenario.population.follow_up is None:
            heavy |= {"life_years", "life_years_gained"}
        if any(h.sojourn_tail_index + lifetime <= 3 for h in cohort.diseases.values()):
            heavy |= {"lead_time", *(name for name in CURVES if name.endswith("_mean"))}
    return np.isin(measure, list(heavy))
