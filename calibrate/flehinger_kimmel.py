"""Flehinger and Kimmel's own methods of estimation (1987, section 4), on their formulas."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn.analytic.papers.flehinger_kimmel import Counts, Model, expected_counts, ratios
from sojourn.calibrate.covariance import critical
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.parts import Floats

__all__ = [
    "MEMORIAL",
    "Counts",
    "Deaths",
    "Detections",
    "Model",
    "Survival",
    "cure_by_mean",
    "deaths_statistic",
    "mean_late",
    "ratios_bounds",
    "ratios_statistic",
    "regions",
    "susceptible",
]


@dataclass(frozen=True)
class Detections:
    """Early cases among N `people`: X1 in the `first_screens`, X2, Z1 and Z2.

    `later` is the number found after the first screen, of whom Z2 were reexamined. `entry_ages`
    weights each age at entry, in place of the model's one.
    """

    people: float
    first_screens: int
    counts: Counts
    later: float
    entry_ages: Mapping[float, float] | None = None

    def __post_init__(self) -> None:
        first, visible, detected, reexamined = self.counts
        nested = 0 <= visible <= reexamined <= self.later <= detected <= self.people < math.inf
        if not (nested and 0 <= first <= detected and reexamined > 0):
            raise InputError(
                "Detections: the counts must nest, as visible <= reexamined <= later <= detected "
                "<= people and first <= detected, with some cases reexamined"
            )


# Table 1 and section 5.1. The paper prints only the last two weights; the others are assumed.
MEMORIAL = Detections(
    people=9028,
    first_screens=4,
    counts=Counts(first=36, visible=28, detected=67, reexamined=36),
    later=58,
    entry_ages={
        47.5: 0.29,
        52.5: 0.27,
        57.5: 0.21,
        62.5: 0.135,
        67.5: 0.0725,
        72.5: 0.019,
        77.5: 0.0036,
    },
)


def _columns(name: str, *given: ArrayLike) -> Floats:
    try:
        columns = np.array(given, dtype=float)
    except (TypeError, ValueError):
        columns = np.zeros(0)
    if columns.ndim != 2 or not columns.size or not ((columns >= 0) & (columns < np.inf)).all():
        raise InputError(f"{name}: give lists of one length, of numbers that are not negative")
    return columns


@dataclass(frozen=True)
class Deaths:
    """By group of entry age: its mean age, its people, and their cancer deaths within `years`."""

    ages: ArrayLike
    people: ArrayLike
    deaths: ArrayLike
    years: float

    @property
    def columns(self) -> Floats:
        columns = _columns("Deaths", self.ages, self.people, self.deaths)
        if (columns[2] > columns[1]).any() or not columns[1].all() or not self.years > 0:
            raise InputError("Deaths: each group needs people, no more deaths than that, and years")
        return columns


@dataclass(frozen=True)
class Survival:
    """For the screen-detected cases of one stage: years followed, and 1 if the cancer killed."""

    years: ArrayLike
    died: ArrayLike

    @property
    def columns(self) -> Floats:
        columns = _columns("Survival", self.years, self.died)
        if not np.isin(columns[1], (0, 1)).all() or not columns[0].all():
            raise InputError("Survival: died must be 0 or 1, and years above 0")
        return columns


def _detected(model: Model, seen: Detections) -> float:
    """The early cases expected if everyone were susceptible."""
    everyone, ages = model.changed(susceptible=1), seen.entry_ages
    counts = expected_counts(everyone, seen.people, first_screens=1, reexamined=1, entry_ages=ages)
    return counts.detected


def susceptible(model: Model, seen: Detections) -> float:
    """rho, profiled out (4.4): the share that makes the early cases expected those seen."""
    return seen.counts.detected / max(_detected(model, seen), seen.counts.detected)


def ratios_statistic(model: Model, seen: Detections) -> float:
    """The chi-square statistic of (X1 / Z1, X2 / Z2), on 2 degrees of freedom (section 4.1)."""
    first, visible, detected, reexamined = seen.counts
    expected = ratios(
        model.changed(susceptible=susceptible(model, seen)),
        seen.people,
        first_screens=seen.first_screens,
        reexamined=reexamined / seen.later,
        entry_ages=seen.entry_ages,
    )
    gap = np.array([first / detected, visible / reexamined]) - expected.mean
    if np.linalg.det(expected.covariance) <= 0:
        return math.inf
    return float(gap @ np.linalg.solve(expected.covariance, gap))


def deaths_statistic(model: Model, seen: Deaths) -> float:
    """A squared (4.8), on as many degrees of freedom as there are groups."""
    ages, people, deaths = seen.columns
    risks = np.array([model.changed(entry_age=age).mortality_by(seen.years) for age in ages])
    risks = np.clip(risks, 1e-100, 1 - 1e-15)
    return float(((deaths / people - risks) ** 2 * people / (risks * (1 - risks))).sum())


def mean_late(late: Survival) -> tuple[float, float]:
    """mu2 and its standard error, from 4.5 with no cure."""
    years, died = late.columns
    if not died.any():
        raise InputError("Survival: no late case died, so the late stage's mean has no upper limit")
    return float(years.sum() / died.sum()), float(years.sum() / died.sum() ** 1.5)


def _cure(model: Model, early: Survival, level: float) -> tuple[float, float, float]:
    from scipy.optimize import brentq

    years, died = early.columns
    deaths, ended = died.sum(), 1 - model.changed(cure=0).survival(years[died == 0], "early")

    def log_likelihood(uncured: float) -> float:
        return float(deaths * math.log(uncured) + np.log1p(-uncured * ended).sum())

    def root(rising: Callable[[float], float], low: float, high: float) -> float:
        if rising(low) >= 0 or rising(high) <= 0:
            return low if rising(low) >= 0 else high
        return float(brentq(rising, low, high))

    least, most = 1e-12, 1 - 1e-12
    best = root(lambda u: (ended / (1 - u * ended)).sum() - deaths / u, least, most)
    cut = log_likelihood(best) - critical(level) ** 2 / 2
    high = root(lambda u: cut - log_likelihood(u), best, most)
    low = root(lambda u: log_likelihood(u) - cut, least, best)
    return round(1 - best, 10), round(1 - high, 10), round(1 - low, 10)


def cure_by_mean(
    model: Model, early: Survival, means: Sequence[float], level: float = 0.95
) -> pd.DataFrame:
    """c1 as a function of mu1 (section 4.2), with likelihood intervals, at the model's mu2."""
    _check_level(level)
    rows = [(mean, *_cure(model.changed(mean_early=mean), early, level)) for mean in means]
    return pd.DataFrame(rows, columns=["mean_early", "cure", "lower", "upper"])


def _check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level is {level:g}; write a probability, such as 0.95")


def regions(
    model: Model,
    seen: Detections,
    means: Sequence[float],
    sensitivities: Sequence[float],
    *,
    deaths: Deaths | None = None,
    early: Survival | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """On a grid of (mu1, p1): the region from the ratios, that from deaths, and where both hold.

    rho is profiled out at each point. So is c1 if `early` is given; otherwise it is the model's.
    """
    from scipy.special import chdtri

    _check_level(level)
    cures = {m: _cure(model.changed(mean_early=m), early, level)[0] for m in means} if early else {}
    rows = []
    for mean, sensitivity in product(means, sensitivities):
        own = model.changed(
            mean_early=mean, sensitivity=sensitivity, cure=cures.get(mean, model.cure)
        )
        own = own.changed(susceptible=susceptible(own, seen))
        statistic = ratios_statistic(own, seen)
        row = {
            name: getattr(own, name)
            for name in ("mean_early", "sensitivity", "susceptible", "cure")
        }
        row |= {"ratios_statistic": statistic, "in_ratios": statistic <= chdtri(2, 1 - level)}
        if deaths:
            statistic = deaths_statistic(own, deaths)
            inside = statistic <= chdtri(deaths.columns.shape[1], 1 - level)
            row |= {"deaths_statistic": statistic, "in_deaths": inside}
            row["in_both"] = inside and row["in_ratios"]
        rows.append(row)
    return pd.DataFrame(rows)


def ratios_bounds(
    model: Model,
    seen: Detections,
    *,
    means: tuple[float, float] = (0.5, 20.0),
    sensitivities: tuple[float, float] = (0.01, 0.99),
    level: float = 0.95,
) -> dict[str, float]:
    """The least mu1, greatest p1 and greatest rho of the ratios' region, within the two ranges.

    Points at which rho would have to exceed 1 are left out: they expect too few cases, and pass
    the test of the ratios only because so few would vary widely.
    """
    from scipy.optimize import minimize

    _check_level(level)
    box, cut = np.log([means, sensitivities]), -2 * math.log1p(-level)

    def at(point: Floats) -> Model:
        return model.changed(mean_early=math.exp(point[0]), sensitivity=math.exp(point[1]))

    def room(point: Floats) -> float:
        return math.log((1 + cut) / (1 + ratios_statistic(at(point), seen)))

    def enough(point: Floats) -> float:
        return math.log(_detected(at(point), seen) / seen.counts.detected + 1e-300)

    best = minimize(lambda u: -room(u), box.mean(axis=1), bounds=box, method="SLSQP", tol=1e-3).x
    if room(best) < 0:
        raise InputError("the region is empty: no mean and sensitivity explain the two ratios")
    goals: list[Callable[[Floats], float]] = [
        lambda point: point[0],
        lambda point: -point[1],
        enough,
    ]
    inside = [{"type": "ineq", "fun": limit} for limit in (room, enough)]
    shortest, keenest, widest = (
        at(minimize(goal, best, bounds=box, constraints=inside, method="SLSQP", tol=1e-5).x)
        for goal in goals
    )
    return {
        "least_mean_early": shortest.mean_early,
        "greatest_sensitivity": keenest.sensitivity,
        "greatest_susceptible": susceptible(widest, seen),
    }
