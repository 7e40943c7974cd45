"""Fitting a scenario's free parameters to its data."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from numbers import Real

import pandas as pd

from sojourn.calibrate import diagnostics, estimating, goodness_of_fit, refitting
from sojourn.calibrate.search import choose_phases, polished
from sojourn.calibrate.space import Space
from sojourn.calibrate.workers import Workers
from sojourn.commands.fit import draws as fit_draws
from sojourn.commands.fit import tables as fit_tables
from sojourn.results.fit import FitResult
from sojourn.results.fitted_file import fitted_text
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.loading import Source, load, read
from sojourn.scenarios.options import checked_jobs, checked_seed, whole_number

_INTERVALS = ("profile", "wald", "none")
_MOST_DRAWS = 1_000_000


def fit(
    scenario: Source,
    *,
    starts: int | None = None,
    intervals: str | None = None,
    hypotheses: Sequence[Mapping[str, float]] = (),
    region: Sequence[str] | None = None,
    bootstrap: int = 0,
    posterior: int = 0,
    seed: int = 1,
    jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> FitResult:
    """Maximise the likelihood of a scenario's `[[data]]` over its `{ fit = ... }` numbers.

    `starts` and `intervals` ("profile", "wald" or "none") override the `[fit]` table. Each of
    `hypotheses` gives values to some parameters, for a likelihood-ratio test. `region` names two
    parameters for a joint confidence region. `bootstrap` and `posterior` are numbers of draws.
    """
    starts = None if starts is None else whole_number("starts", starts, 1, 1_000)
    bootstrap, posterior = _draws("bootstrap", bootstrap, 20), _draws("posterior", posterior, 100)
    seed, jobs = checked_seed(seed), checked_jobs(jobs)
    if intervals is not None and intervals not in _INTERVALS:
        raise InputError(f"intervals is {intervals!r:.30}; {suggest(intervals, _INTERVALS)}")
    document, workers = read(scenario), Workers(jobs, progress)
    hypotheses = [hypotheses] if isinstance(hypotheses, Mapping) else hypotheses
    if hypotheses or region is not None:
        # A slip in a name should not wait for the search.
        _questions(Space(document), hypotheses, region)
    search, phases = choose_phases(document, starts, seed, workers)
    problem, peak = search.problem, search.best
    space = problem.space
    asked, pair = _questions(space, hypotheses, region)
    restricted = [own.fitted(problem, peak) for own in asked]
    for other in restricted:
        peak = polished(problem, other.point) if other.deviance < peak.deviance - 1e-3 else peak
    method = intervals or space.settings.intervals
    found = estimating.estimate(problem, peak, method == "profile", workers)
    fitted = space.final(found.peak.point)
    dispersion = goodness_of_fit.dispersion(problem, problem.expected(found.peak.point))
    resampled = fit_draws.bootstrapped(found, bootstrap, seed, workers)
    sampled = fit_draws.sampled(found, posterior, seed, workers)
    notes = diagnostics.notes(found, search.peaks, dispersion) + resampled.notes + sampled.notes
    assumptions = [line for part in problem.likelihoods for line in part.assumptions]
    return FitResult(
        table=fit_tables.estimates(found, method),
        scenario=fitted,
        engine="analytic",
        seed=seed,
        warnings=tuple(notes),
        derived=fit_tables.derived(found, method),
        intervals=fit_tables.intervals(found, resampled.summary),
        fitted=goodness_of_fit.comparison(problem, fitted),
        statistics=fit_tables.statistics(found, search.peaks, dispersion),
        level=found.level,
        converged=bool(found.peak.converged),
        identifiable=found.curvature.identifiable,
        assumptions=tuple(dict.fromkeys(assumptions + sampled.assumptions)),
        profiles=fit_tables.profiles(found),
        region=fit_tables.region(found, pair, workers) if pair else None,
        correlation=fit_tables.correlation(found),
        tests=fit_tables.tests(found, asked, restricted) if asked else None,
        phases=pd.DataFrame(phases) if phases else None,
        posterior=sampled.summary,
        draws=sampled.draws if posterior else resampled.draws,
        text=fitted_text(document, space, found.peak.point),
    )._warned()


def simulate_data(
    scenario: Source,
    kind: str,
    *,
    arm: str | None = None,
    disease: str | None = None,
    by: Sequence[str] | None = None,
    breaks: Sequence[float] | None = None,
    size: int | None = None,
    seed: int = 1,
    jobs: int | None = None,
) -> pd.DataFrame:
    """A simulated study, as a `[[data]]` block of that `kind` reads it. Save it with `to_csv`.

    `by` holds any of "stratum", "age" and "stage"; by default, those that the scenario has.
    `breaks` are the years after each screen at which periods are cut, or the ages at which a
    registry's groups start. `arm` is the last by default. Each arm holds different people.
    """
    from sojourn.calibrate.simulating import LAYOUTS, Request, simulated

    study = load(scenario)
    seed = checked_seed(seed)
    if disease is None and len(study.diseases) > 1:
        raise InputError(f"choose the disease, as one of {', '.join(study.diseases)}")
    arm, disease = arm or list(study.arm)[-1], disease or study.diseases[0]
    histories = [c.diseases[disease] for c in study.cohorts if disease in c.diseases]
    has = {
        "stratum": bool(study.stratum) and kind != "incidence",
        "age": len({cohort.entry_age for cohort in study.cohorts}) > 1,
        "stage": any(history.early_to_late.ever for history in histories),
    }
    by = [name for name in has if has[name]] if by is None else [by] if isinstance(by, str) else by
    named_ = [
        ("kind", kind, LAYOUTS),
        ("arm", arm, study.arm),
        ("disease", disease, study.diseases),
    ]
    for what, given, known in (*named_, *(("by", name, has) for name in by)):
        if given not in list(known):
            raise InputError(f"unknown {what} {given!r:.60}; {suggest(given, known)}")
    cuts = None if breaks is None else [cut for cut in breaks if cut != 0]
    if cuts and not all(isinstance(b, Real) and a < b <= 200 for a, b in pairwise([0, *cuts])):
        raise InputError("breaks: give years from 0 to 200, in increasing order")
    return simulated(study, Request(kind, arm, disease, by, cuts), size, seed, jobs)


def _questions(
    space: Space, hypotheses: Sequence[Mapping[str, float]], region: Sequence[str] | None
) -> tuple[list[refitting.Hypothesis], list[int]]:
    names = [region] if isinstance(region, str) else region or ()
    pair = [space.position(name, "region")[0] for name in names]
    if region is not None and (len(pair) != 2 or pair[0] == pair[1]):
        raise InputError("region: name two different free parameters")
    return [refitting.hypothesis(space, given) for given in hypotheses], pair


def _draws(name: str, count: int, least: int) -> int:
    return 0 if count == 0 else whole_number(name, count, least, _MOST_DRAWS)
