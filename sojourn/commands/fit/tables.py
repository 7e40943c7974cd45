"""A fit as tidy tables. A cell that has no finite value is empty."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.calibrate import estimating
from sojourn.calibrate.diagnostics import SAME_PEAK
from sojourn.calibrate.estimating import Estimate, Fit
from sojourn.calibrate.goodness_of_fit import Dispersion
from sojourn.calibrate.optimise import Peak
from sojourn.calibrate.refitting import Hypothesis
from sojourn.calibrate.search import criteria
from sojourn.calibrate.workers import Workers

_NUMBERS = ["estimate", "se", "lower", "upper"]


def _frame(rows: Sequence[Sequence[Any]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns).replace([math.inf, -math.inf], math.nan)


def _row(estimate: Estimate, method: str) -> list[Any]:
    limits = (math.nan, math.nan) if method == "none" else estimate.profile or estimate.wald
    return [estimate.name, estimate.value, estimate.se, *limits]


def estimates(fit: Fit, method: str) -> pd.DataFrame:
    totals = [
        Estimate("log_likelihood", criteria(fit.problem, fit.peak)["log_likelihood"]),
        Estimate(
            "deviance",
            max(fit.peak.deviance, 0) if fit.problem.counted.all() else fit.peak.deviance,
        ),
    ]
    return _frame([_row(own, method) for own in fit.parameters + totals], ["parameter", *_NUMBERS])


def derived(fit: Fit, method: str) -> pd.DataFrame:
    rows = [
        [*_row(own, method), "profile" if own.profile else "none" if method == "none" else "wald"]
        for own in fit.derived
    ]
    return _frame(rows, ["quantity", *_NUMBERS, "method"])


def intervals(fit: Fit, bootstrap: pd.DataFrame | None) -> pd.DataFrame:
    """Every interval that was found, side by side."""
    rows = []
    resampled = (
        {} if bootstrap is None else {r[0]: r[1:] for r in bootstrap.itertuples(index=False)}
    )
    for own in fit.parameters + fit.derived:
        if own.se > 0:
            rows.append([own.name, "wald", own.value, own.se, *own.wald])
        if own.profile:
            rows.append([own.name, "profile", own.value, math.nan, *own.profile])
        if own.name in resampled:
            rows.append([own.name, "bootstrap", own.value, *resampled[own.name]])
    return _frame(rows, ["quantity", "method", *_NUMBERS])


def statistics(fit: Fit, peaks: Sequence[Peak], dispersion: Dispersion | None) -> pd.DataFrame:
    values = criteria(fit.problem, fit.peak) | {
        "parameters": len(fit.parameters),
        "cases": sum(part.cases for part in fit.problem.likelihoods),
        "starts": len(peaks),
        "starts_at_best": sum(peak.deviance < fit.peak.deviance + SAME_PEAK for peak in peaks),
    }
    if dispersion:
        values |= {
            "pooled_deviance": dispersion.deviance,
            "degrees_of_freedom": dispersion.freedom,
            "dispersion": dispersion.ratio,
            "goodness_p_value": dispersion.p_value,
        }
    return _frame(list(values.items()), ["quantity", "value"])


def profiles(fit: Fit) -> pd.DataFrame | None:
    rows = [(own.name, *point) for own in fit.parameters + fit.derived for point in own.curve]
    return _frame(rows, ["quantity", "value", "deviance_rise"]) if rows else None


def region(fit: Fit, pair: list[int], workers: Workers) -> pd.DataFrame:
    edge, cut = estimating.region(fit, pair, workers)
    return pd.DataFrame(edge, columns=[fit.parameters[k].name for k in pair]).assign(on_bound=cut)


def correlation(fit: Fit) -> pd.DataFrame | None:
    """Of the parameters that have a standard error."""
    known = [k for k, own in enumerate(fit.parameters) if own.se > 0]
    if fit.curvature.covariance is None or not known:
        return None
    covariance = fit.curvature.covariance[np.ix_(known, known)]
    spread, names = np.sqrt(np.diag(covariance)), [fit.parameters[k].name for k in known]
    frame = pd.DataFrame(covariance / np.outer(spread, spread), columns=names)
    frame.insert(0, "parameter", names)
    return frame


def tests(fit: Fit, asked: Sequence[Hypothesis], peaks: Sequence[Peak]) -> pd.DataFrame:
    rows = []
    for own, peak in zip(asked, peaks, strict=True):
        statistic, held = max(peak.deviance - fit.peak.deviance, 0.0), len(own.values)
        restricted = criteria(fit.problem, peak, held)
        rows.append(
            [
                *(own.label, statistic, held, own.p_value(statistic)),
                *(restricted["log_likelihood"], restricted["aic"]),
            ]
        )
    columns = ["hypothesis", "statistic", "degrees_of_freedom", "p_value", "log_likelihood", "aic"]
    return _frame(rows, columns)
