"""A fit as text for the terminal."""

import math
from typing import Any

import pandas as pd

from sojourn.fitting import FitResult
from sojourn.layout import columns

_MOST_ROWS = 40
_LABELS = ["data", "stratum", "age_from", "round", "years_from", "measure", "stage"]


def _number(value: Any) -> str:
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return ""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def _section(title: str, frame: pd.DataFrame, left: int = 1) -> str:
    rows = [[_number(cell) for cell in row] for row in frame.itertuples(index=False)]
    return f"{title}\n{columns([list(frame), *rows], left)}"


def _fitted(result: FitResult) -> str:
    frame, title = result.fitted, "Observed and expected"
    labels = [name for name in _LABELS if frame[name].nunique(dropna=False) > 1] or ["measure"]
    for finest in ("age_from", "round", "years_from", "stratum"):
        if len(frame) > _MOST_ROWS and finest in labels and len(labels) > 1:
            labels.remove(finest)
            groups = frame.groupby(labels, sort=False, dropna=False, as_index=False)
            frame = groups[["observed", "expected"]].sum()
            title = "Observed and expected, added up (the result's `fitted` has every count)"
    shown = frame[[*labels, "observed", "expected"]]
    return _section(title, shown.assign(expected=shown.expected.map("{:,.1f}".format)), len(labels))


def _statistics(result: FitResult) -> str:
    values = dict(result.statistics.itertuples(index=False))
    lines = [
        f"log-likelihood {values['log_likelihood']:.3f}, deviance "
        f"{result.table.estimate.iloc[-1]:.3f}, AIC {values['aic']:.2f}, BIC {values['bic']:.2f}; "
        f"reached from {values['starts_at_best']:.0f} of {values['starts']:.0f} starts"
    ]
    if "dispersion" in values:
        lines.append(
            f"goodness of fit: {values['pooled_deviance']:.1f} on "
            f"{values['degrees_of_freedom']:.0f} degrees of freedom with small counts pooled, "
            f"p = {values['goodness_p_value']:.2g}"
        )
    return "\n".join(lines)


def summary(result: FitResult) -> str:
    level, estimates = f"{100 * result.level:g}%", result.table.iloc[:-2]
    method = "profile" if result.profiles is not None else "Wald"
    with_limits = f", with {level} {method} intervals" if estimates.lower.notna().any() else ""
    sections = [result.scenario.name] if result.scenario and result.scenario.name else []
    sections += [_section(f"Estimates{with_limits}", estimates), _statistics(result)]
    resampled = result.intervals[result.intervals.method == "bootstrap"].drop(columns="method")
    phases = result.phases
    for title, frame in (
        ("Derived quantities", result.derived),
        (f"Bootstrap, with {level} percentile intervals", resampled),
        (f"Posterior, with {level} HPD intervals", result.posterior),
        ("Likelihood-ratio tests", result.tests),
        (
            "Numbers of phases tried",
            None
            if phases is None
            else phases[["phases", "deviance"]].assign(
                bic_above_best=phases.bic - phases.bic.min()
            ),
        ),
        (
            f"Edge of the {level} confidence region",
            None if result.region is None else result.region.iloc[:, :2],
        ),
    ):
        if frame is not None and len(frame):
            sections.append(_section(title, frame))
    sections.append(_fitted(result))
    sections.append("\n".join(["Assumed", *(f"- {line}" for line in result.assumptions)]))
    return "\n\n".join(sections)
