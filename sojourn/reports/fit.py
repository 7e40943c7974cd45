"""The page of a fit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from sojourn import plots
from sojourn.plots._canvas import words
from sojourn.plots._uncertainty import varying_bands
from sojourn.reports.page import (
    Figure,
    Page,
    Table,
    counted,
    file_name,
    frame_table,
    number,
    span,
    title_of,
    varying,
)
from sojourn.results.fit import FitResult

_MOST_PROFILES = 12
_MOST_BANDS = 6
_MOST_COUNTS = 60
_LABELS = ["data", "stratum", "age", "round", "years", "measure", "stage"]
_BANDS = {
    "onset": "Onset by age",
    "early_stage": "Time in the early stage",
    "late_stage": "Time in the late stage",
    "early_survival": "Survival, early stage",
    "late_survival": "Survival, late stage",
}
# Only their differences mean anything, so they keep their decimals however large they are.
_CRITERIA = {"log_likelihood": "Log-likelihood", "aic": "AIC", "bic": "BIC", "deviance": "Deviance"}


def page(result: FitResult) -> Page:
    return Page(
        kind="A model fitted to data",
        title=title_of(result.scenario),
        answer=_answer(result),
        detail=_detail(result),
        figures=partial(_figures, result),
        tables=[table for table in _tables(result) if table.rows],
        assumed=result.assumptions,
        method=lambda: [
            "The estimates maximise the likelihood. The settings above hold the fitted values.",
            "The intervals round observed counts treat them as Poisson.",
        ],
    )


def _estimates(result: FitResult) -> pd.DataFrame:
    return result.table[~result.table["parameter"].isin(["log_likelihood", "deviance"])]


def _answer(result: FitResult) -> str:
    """An estimate that cannot be trusted is not the headline."""
    own = _estimates(result)
    if not result.converged:
        return "The fit did not converge, so its estimates should not be relied on."
    if not result.identifiable:
        return (
            f"The data cannot tell all {counted(len(own), 'parameter')} apart: other values fit as "
            "well as the estimates below."
        )
    rows = pd.concat([own.rename(columns={"parameter": "quantity"}), result.derived])
    sojourns = rows[rows["quantity"].str.fullmatch(r"disease\..*\.mean_sojourn")]
    best = (sojourns if len(sojourns) == 1 else rows).iloc[0]
    limits = span(best["lower"], best["upper"], 3)
    limits = f" ({100 * result.level:g}% interval {limits})" * bool(limits)
    value = number(best["estimate"], 3)
    if len(sojourns) == 1:
        return (
            "The mean sojourn time, in which a cancer can be found but has no symptoms, is "
            f"estimated at {value} years{limits}."
        )
    first = f"The fit of {counted(len(own), 'parameter')} converged"
    return f"{first}, and puts {best['quantity']} at {value}{limits}."


def _detail(result: FitResult) -> str:
    values = dict(result.statistics.itertuples(index=False))
    parameters = counted(values["parameters"], "parameter")
    text = f"The model has {parameters}, fitted to {counted(values['cases'], 'event')}."
    if "goodness_p_value" not in values:
        return text
    p = values["goodness_p_value"]
    how = (
        "further from the model than chance explains" if p < 0.05 else "within chance of the model"
    )
    return f"{text} The counts lie {how} ({'p < 0.001' if p < 0.001 else f'p = {p:.2g}'})."


def _figures(result: FitResult) -> Iterator[Figure]:
    blocks = result.scenario.data if result.scenario else ()
    for k in result.fitted["data"].unique().tolist():
        own = result.fitted[result.fitted["data"] == k]
        name = f": {file_name(blocks[k - 1].file)}" if blocks else ""
        summed = varying(
            own, ["stratum"] if own["kind"].iloc[0] == "incidence" else ["stratum", "age_from"]
        )
        caption = "Counts are added up over ages and strata." * bool(summed)
        draw = partial(plots.observed_and_fitted, result, data=k)
        yield Figure(f"Observed and fitted{name}", draw, caption)
    if result.region is not None:
        caption = "The pairs of values that the data allow. A slant means that the two trade off."
        yield Figure("Joint confidence region", partial(plots.region, result), caption)
    if result.draws is not None:
        kind = "Bootstrap" if result.posterior is None else "Posterior"
        for disease, curve in varying_bands(result)[:_MOST_BANDS]:
            draw = partial(plots.bands, result, curve=curve, disease=disease)
            caption = f"{kind} bands, point by point. Beyond the ages and times in the data, "
            yield Figure(f"{_BANDS[curve]}: {disease}", draw, caption + "they rest on the model.")
    names = [] if result.profiles is None else result.profiles["quantity"].unique().tolist()
    for k, name in enumerate(names[:_MOST_PROFILES]):
        caption = (
            "The interval is where the curve lies below the dashed line. A curve that stays below "
            "it means that the data alone set no limit on that side."
        )
        caption += f" {_MOST_PROFILES} of {len(names)} profiles are shown." * (
            len(names) > _MOST_PROFILES
        )
        draw = partial(plots.profile, result, quantity=name)
        yield Figure(f"Profile likelihood: {name}", draw, caption * (not k), 1.7)


def _with_intervals(frame: pd.DataFrame, interval: str) -> pd.DataFrame:
    """The interval in one cell with the figure before it, and every heading in words."""
    centre = "estimate" if "estimate" in frame else "mean"
    limits = [span(*ends) for ends in zip(frame["lower"], frame["upper"], strict=True)]
    shown = frame.drop(columns=["lower", "upper"]).dropna(axis="columns", how="all")
    shown[centre] = [
        number(value) + f" ({text})" * bool(text)
        for value, text in zip(frame[centre], limits, strict=True)
    ]
    names = {"se": "Standard error", "sd": "SD", "r_hat": "R-hat"}
    names[centre] = words(centre) + f" ({interval})" * any(limits)
    return shown.rename(columns=lambda name: names.get(name, words(name)))


def _tables(result: FitResult) -> Iterator[Table]:
    level, own = f"{100 * result.level:g}%", _estimates(result)
    method = "Wald's method" if result.profiles is None else "profile likelihood"
    notes = [f"Intervals are by {method}."] * bool(own["lower"].notna().any())
    if own[["se", "lower", "upper"]].isna().any(axis=None):
        notes.append("A limit or standard error that the data do not give is left out.")
    notes.append("Times are in years and rates are per year.")
    yield frame_table(
        "Estimates", _with_intervals(own, f"{level} interval"), notes=[" ".join(notes)]
    )
    resampled = result.intervals[result.intervals["method"] == "bootstrap"].drop(columns="method")
    for title, frame, heading in (
        ("Derived quantities", result.derived, "interval"),
        ("Bootstrap", resampled, "percentile interval"),
        ("Posterior", result.posterior, "HPD interval"),
    ):
        if frame is not None and len(frame):
            yield frame_table(title, _with_intervals(frame, f"{level} {heading}"))
    statistics = [
        [_heading(name), f"{value:,.2f}" if name in _CRITERIA else number(value)]
        for name, value in result.statistics.itertuples(index=False)
    ]
    yield Table("How well it fits", ["Statistic", "Value"], statistics)
    for title, frame in (("Likelihood-ratio tests", result.tests), ("Phases tried", result.phases)):
        if frame is not None:
            precise = {
                name: frame[name].map("{:,.2f}".format) for name in _CRITERIA if name in frame
            }
            yield frame_table(title, frame.assign(**precise).rename(columns=_heading))
    yield _counts(result.fitted)


def _heading(name: str) -> str:
    return _CRITERIA.get(
        name, words(name).replace("p value", "p-value").replace("P value", "p-value")
    )


def _counts(fitted: pd.DataFrame) -> Table:
    def ranges(name: str) -> list[str]:
        ends = zip(fitted[f"{name}_from"], fitted[f"{name}_to"], strict=True)
        return [
            ""
            if np.isnan(a)
            else f"{a:g}"
            if a == b
            else f"{a:g}\u2013{b:g}"
            if b < np.inf
            else f"{a:g}+"
            for a, b in ends
        ]

    frame = fitted.assign(
        age=ranges("age"), years=ranges("years"), measure=fitted["measure"].map(words)
    )
    labels, notes = varying(frame, _LABELS) or ["measure"], []
    for finest in ("age", "round", "years", "stratum"):
        if len(frame) > _MOST_COUNTS and finest in labels and len(labels) > 1:
            labels.remove(finest)
            groups = frame.groupby(labels, sort=False, dropna=False, as_index=False)
            frame = groups[["observed", "expected"]].sum()
            notes.append(f"Added up over {finest}.")
    shown = frame[[*labels, "observed"]].assign(fitted=frame["expected"].map("{:,.1f}".format))
    return frame_table(
        "Observed and fitted counts", shown.rename(columns=words), len(labels), notes
    )
