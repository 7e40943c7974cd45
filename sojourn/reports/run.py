"""The page of a run."""

from collections.abc import Iterator
from functools import partial

from sojourn import plots
from sojourn.plots._cases import MOST_BARS
from sojourn.plots._evidence import evidence
from sojourn.reports.page import Figure, Page, Table, counted, number, title_of
from sojourn.results.run import RunResult
from sojourn.results.summaries.run import PER, interval, summary_rows
from sojourn.results.validation import ValidationResult

_ARMS_IN_A_TABLE = 3
_MOST_PANELS = 4
_COMPARED = ("Late stage", "Stage shift", "Mortality reduction", "Overdiagnosed", "Screens")
_BENEFITS = (
    ("disease_deaths", "mortality_reduction", "deaths from the disease"),
    ("late_stage", "stage_shift", "late-stage cancers"),
)
_TERMS = {
    "Stage shift": "the fall in late-stage cancers, as a share of those in the first arm",
    "Overdiagnosed": "found by screening, but would never have been diagnosed without it",
    "Mean lead time, years": "how much sooner screening finds the other screen-detected cancers",
    "  clinical, late": "diagnosed from symptoms",
}
_CUMULATIVE = (
    ("late_stage", "Late-stage cancers over time", "Screening first finds late-stage cancers "
     "sooner, so a screened arm can start above an unscreened one."),
    ("disease_deaths", "Deaths from the disease over time", ""),
    ("diagnosed", "All cancers over time", "An excess in a screened arm is lead time until the "
     "others catch up. What then remains is overdiagnosis."),
)  # fmt: skip

# (arm, measure) to the value and its standard error
_Totals = dict[tuple[str, str], tuple[float, float]]


def page(result: RunResult) -> Page:
    known = evidence(result)
    rows = known.outcomes.where(disease=known.disease(None), stage="all", round="all")
    totals = {(row.arm, row.measure): (row.value, row.se) for row in rows.itertuples()}
    arm, answer = _answer(result, totals)
    return Page(
        kind="Exact results of a model" if known.lives is None else "Simulated results",
        title=title_of(result.scenario),
        answer=answer,
        detail=_detail(result, totals, arm),
        figures=partial(_figures, result, arm),
        tables=list(_tables(result)),
        method=partial(_method, result),
    )


def _per(totals: _Totals, arm: str, measure: str) -> str:
    return number(PER * totals.get((arm, measure), (0.0,))[0], 3)


def _answer(result: RunResult, totals: _Totals) -> tuple[str, str]:
    """The arm that the page is most about, and the sentence on it."""
    known, years = evidence(result), result.scenario.population.follow_up
    first, *others = known.arms
    people = f"per {PER:,} people " + (
        f"in {number(years)} years" if years else "in their lifetime"
    )
    people = people.replace(" 1 years", " 1 year")
    opening = "In this model" if known.lives is None else "In this simulation"
    for measure, contrast, what in _BENEFITS:
        falls = {arm: totals[arm, contrast] for arm in others if (arm, contrast) in totals}
        if not falls:
            continue
        arm = max(falls, key=lambda name: falls[name][0])
        (fall, se), best = (
            falls[arm],
            f", the best of {len(falls)} strategies,".replace("best of 2 ", "better of 2 ")
            * (len(falls) > 1),
        )
        low, high = interval(contrast, fall, se)
        counts = f"{_per(totals, arm, measure)} against {_per(totals, first, measure)} {people}"
        if abs(fall) < 1e-9 or low <= 0 <= high:
            change = f"makes no {'clear ' * (se > 0)}difference to {what} compared with"
        else:
            change = (
                f"has {number(100 * abs(fall), 3)}% {'fewer' if fall > 0 else 'more'} {what} than"
            )
        return arm, f"{opening}, \u201c{arm}\u201d{best} {change} \u201c{first}\u201d: {counts}."
    arm = known.arm(None)
    if not any(totals.get((name, "diagnosed"), (0,))[0] for name in known.arms):
        return arm, f"{opening}, no cancer is diagnosed."
    where = f" in \u201c{arm}\u201d" * bool(others)
    parts = (("screen_detected", "by screening"), ("late_stage", "in the late stage"))
    some = [f"{n} {how}" for measure, how in parts if (n := _per(totals, arm, measure)) != "0"]
    of_them = f", {' and '.join(some)}" * bool(some)
    cases = _per(totals, arm, "diagnosed")
    return arm, f"{opening}, {cases} cancers are diagnosed{where} {people}{of_them}."


def _detail(result: RunResult, totals: _Totals, arm: str) -> str:
    """What that arm costs, so that no benefit is shown without its harms."""
    costs = (
        ("screens", "screens"),
        ("false_positives", "false positives"),
        ("overdiagnosed", "overdiagnosed cancers"),
    )
    some = [f"{n} {what}" for measure, what in costs if (n := _per(totals, arm, measure)) != "0"]
    listed = " and ".join(filter(None, [", ".join(some[:-1]), *some[-1:]]))
    lives = evidence(result).lives
    how = (
        f"The figures come from {lives:,} simulated lives" if lives else "The figures are computed"
    )
    return (
        f"For every {PER:,} people, \u201c{arm}\u201d has {listed}. " * bool(some)
        + f"{how}, not observed, and hold only as far as the assumptions below do."
    )


def _any(result: RunResult, measure: str) -> bool:
    return bool(result.table["value"][result.table["measure"] == measure].any())


def _figures(result: RunResult, arm: str) -> Iterator[Figure]:
    known, scenario = evidence(result), result.scenario
    if not _any(result, "diagnosed"):
        yield Figure("Cancers", partial(plots.cases_by_arm, result))
        return
    late = _any(result, "late_stage")
    compared = known.screened and len(known.arms) > 1
    for measure, title, caption in _CUMULATIVE:
        if {"late_stage": late, "disease_deaths": scenario.has_deaths}.get(measure, True):
            draw = partial(plots.cumulative, result, measure=measure)
            yield Figure(title, draw, f"Running totals. {caption if compared else ''}")
    yield from case_figures(result, arm)
    if len(scenario.diseases) > 1:
        draw = partial(plots.cases_by_disease, result, arm=arm)
        yield Figure(f"Cancers by disease: {arm}", draw, "", _height(len(scenario.diseases)))
    if known.screened:
        caption = "How much sooner than symptoms screening finds a cancer. Overdiagnosed cancers "
        yield Figure("Lead time", partial(plots.lead_time, result), caption + "are left out.")
    twice = arm != known.arms[0]
    caption = "Each person lives the same life in both arms, except for screening. " * twice
    caption += "They are chosen to show what can happen, not how often it does."
    draw = partial(plots.timelines, result, arm=arm)
    yield Figure(f"A few simulated lives: {arm}", draw, caption, 3.3 if twice else 2.4)


def case_figures(result: RunResult | ValidationResult, arm: str | None = None) -> Iterator[Figure]:
    """All cases by arm, then the cases by round of a few screened arms, `arm` among them."""
    known = evidence(result)
    draw = partial(plots.cases_by_arm, result)
    yield Figure(
        "How the cancers are found", draw, "Over all of follow-up.", _height(len(known.arms))
    )
    shown = sorted(known.screened, key=lambda name: name != arm)[:_MOST_PANELS]
    for name in (name for name in known.screened if name in shown):
        caption = "Found at each screen, or diagnosed before the next. Later cases are left out."
        if known.lives and known.scenario.rounds[known.arms.index(name)] in range(1, MOST_BARS + 1):
            caption += " Whiskers are 95% intervals for simulation error."
        if len(shown) < len(known.screened):
            caption += f" {len(shown)} of the {len(known.screened)} screened arms are shown."
        draw = partial(plots.cases_by_round, result, arm=name)
        yield Figure(f"Cancers by round and stage: {name}", draw, caption)


def _height(rows: int) -> float:
    return max(min(0.7 * rows + 0.3, 2.4), 0.19 * rows)


def _tables(result: RunResult) -> Iterator[Table]:
    known = evidence(result)
    arms = known.arms
    how = f"Counts are per {PER:,} people enrolled."
    how += f" Changes are against \u201c{arms[0]}\u201d." * (len(arms) > 1)
    how += " In brackets are 95% intervals for simulation error alone." * bool(known.lives)
    title = "Simulated outcomes" if known.lives else "Exact outcomes"
    if len(arms) > _ARMS_IN_A_TABLE + 1:
        rows = [row for row in summary_rows(result, arms) if row[0] in ("", *_COMPARED)]
        header, *body = zip(*rows, strict=True)
        yield Table(f"{title}: {counted(len(arms), 'arm')} compared", header, body, notes=[how])
    step = len(arms) if len(arms) <= _ARMS_IN_A_TABLE + 1 else _ARMS_IN_A_TABLE
    for first in range(0, len(arms), step):
        top, *rows = summary_rows(result, arms[first : first + step])
        terms = [
            f"{label.split(',')[0].strip().capitalize()}: {meaning}."
            for label, meaning in _TERMS.items()
            if any(row[0] == label for row in rows)
        ]
        last = min(first + step, len(arms))
        part = f": arms {first + 1} to {last}".removesuffix(f" to {first + 1}") * (step < len(arms))
        rows = rows or [["Cancers diagnosed", *"0" * (len(top) - 1)]]
        yield Table(title + part, top, rows, notes=[how, " ".join(terms)] if not first else [])


def _method(result: RunResult) -> Iterator[str]:
    known = evidence(result)
    if known.lives:
        yield f"{known.lives:,} lives were simulated, the same people in every arm."
    else:
        yield "The values were solved exactly, with no simulation error."
    if not _any(result, "diagnosed"):
        return
    if known.lives and known.unsolved:
        yield f"No exact values are laid over the simulation, since {known.unsolved}."
    elif known.lives:
        yield "The exact values in the figures were solved from the scenario, not simulated."
    elif known.yearly.lives:
        yield f"The curves over time are simulated, since {known.unsolved}."
    if known.resimulated:
        whose = "the run's first" if known.lives else "a new run of"
        yield (
            f"The result kept no curves, so the simulated ones come from {whose} "
            f"{known.resimulated:,} lives, with seed {known.seed}."
        )
    yield "A curve is read at some points, and joined between them by straight lines."
    yield from known.notes
