"""The exact engine."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from analytic import durations, plans
from analytic.course import Sweep
from analytic.delays import ladder
from analytic.grid import Grid
from analytic.lives import Lives, Sums
from analytic.markov import stage_rates
from analytic.mesh import Mesh
from analytic.meshing import Level
from analytic.refinement import ACCURACY, LEVELS, MARKOV_LEVEL, NEGLIGIBLE, Refined, refine
from analytic.study import Study, shared_outline
from analytic.totals import Totals
from scenarios.base import Floats
from scenarios.outcomes import Estimates, assemble, infinite_measures
from scenarios.scenario import Cohort, Scenario

SOJOURN_ACCURACY = 1e-4
_SOJOURN_LEVELS = (Level(5, 1), Level(6, 1, 2), Level(7, 2, 3), Level(8, 3, 4, 1))


def solve(scenario: Scenario, *, curves: bool = False, markov: bool = True) -> Estimates:
    """The exact outcomes. With `markov=False`, exponential stages too go by quadrature."""
    points = (scenario.curve_years, scenario.curve_durations) if curves else ((), ())
    return _solve(scenario, *points, markov)


def yearly(scenario: Scenario, years: Sequence[float] | None = None) -> Estimates:
    """The outcomes, and only those curves that run over years since entry, which is quicker."""
    if years is not None:
        scenario = scenario.replace({"curves.years": list(years)})
    return _solve(scenario, scenario.curve_years, (), True)


def _solve(
    scenario: Scenario, years: Sequence[float], lengths: Sequence[float], markov: bool
) -> Estimates:
    skipped = _without_a_limit(scenario)
    totals = Totals(scenario)
    notes: dict[str, tuple[float, str]] = {}

    def doubt(what: str, error: float, accuracy: float, why: str) -> None:
        if error > max(accuracy, notes.get(why, (0, ""))[0]):
            notes[why] = (error, f"{what} may be off by {error:.0e}, not {accuracy:.0e}: {why}")

    for group in groups(scenario, years, lengths):
        arms, studies = zip(*group, strict=True)
        outline = shared_outline(studies)

        def compute(mesh: Mesh, studies: Sequence[Study] = studies) -> list[Sums]:
            grid = Grid(mesh, markov)
            return [_without(skipped, _sums(grid, study)) for study in studies]

        histories = studies[0].cohort.diseases.values()
        plain = not any(study.by_progress or any(study.arm.incidental_rates) for study in studies)
        if (
            markov
            and plain
            and outline.smooth
            and all(stage_rates(h) and not h.kills for h in histories)
        ):
            refined = Refined(compute(outline.mesh(MARKOV_LEVEL)), 0, 0.0, "")
        else:
            refined = refine(outline, compute)
        why = "the quadrature did not settle at its finest resolution"
        doubt(f"exact values ({refined.worst} most)", refined.error, ACCURACY, why)
        grid = Grid(outline.mesh(LEVELS[max(refined.level - 1, 0)]), markov)
        for arm, study, sums in zip(arms, studies, refined.sums, strict=True):
            why = "the patterns of attendance that the diseases share are too many to list"
            doubt("exact values", _add_shared_attendance(grid, study, sums), ACCURACY, why)
            why = "an earlier stage at diagnosis shortens some lives, which ties diseases together"
            doubt("the share overdiagnosed", _crossing(study, sums), ACCURACY, why)
            totals.add(study.cohort, arm, sums)
        if lengths:
            sojourns, error = _sojourns(studies, lengths, skipped)
            why = "the sojourn time changes too sharply for the quadrature"
            doubt("the distributions of sojourn time", error, SOJOURN_ACCURACY, why)
            for arm, study, sums in zip(arms, studies, sojourns, strict=True):
                totals.add(study.cohort, arm, sums)
    curves = totals.yearly() | (totals.durations() if lengths else {}) if years else None
    estimates = assemble(scenario, totals.outcomes(), curves)
    return replace(estimates, notes=(*estimates.notes, *(text for _, text in notes.values())))


def _without_a_limit(scenario: Scenario) -> set[str]:
    """The sums that are infinite, so that no resolution settles them."""
    infinite = infinite_measures(scenario)
    names = {"life_years": "life_years", "lead_time_mean": "lead_years"}
    return {"undiagnosed_years_by", *(names[name] for name in names if name in infinite)}


def _without(names: set[str], sums: Sums) -> Sums:
    return {name: np.zeros_like(v) if name in names else v for name, v in sums.items()}


def groups(
    scenario: Scenario, years: Sequence[float], lengths: Sequence[float]
) -> Iterator[list[tuple[int, Study]]]:
    """Studies that can share a mesh without making it much finer than each needs."""
    for _, cohorts in groupby(scenario.cohorts, key=lambda cohort: cohort.stratum):
        group: list[tuple[int, Study]] = []
        edges: set[float] = set()
        for cohort in cohorts:
            for index, name in enumerate(scenario.arm):
                study = _study(scenario, cohort, name, years, lengths)
                own = set(np.round([study.entry, *study.ages, *study.readings], 7).tolist())
                room = max(0 if study.by_progress else 80, 1.25 * len(own))
                if group and len(edges | own) > room and not own <= edges:
                    yield group
                    group, edges = [], set()
                group.append((index, study))
                edges |= own
        yield group


def _study(
    scenario: Scenario,
    cohort: Cohort,
    arm: str,
    years: Sequence[float] = (),
    lengths: Sequence[float] = (),
) -> Study:
    visits = cohort.visits[arm]
    return Study(
        cohort, scenario.arm[arm], visits, scenario.test, scenario.follow_up, years, lengths
    )


def chain(study: Study) -> plans.Plans:
    return plans.chain(study.arm.attendance_pattern, len(study.visits))


def listed(study: Study) -> plans.Plans | None:
    """Plans within which the diseases are independent, if they are few enough to list."""
    return chain(study) if len(study.cohort.diseases) == 1 else plans.patterns(chain(study))


def lives(grid: Grid, study: Study, plan: plans.Plans) -> Iterator[Lives]:
    if study.stops:
        plan = plans.joined(list(plan.stopping()))
    for batch in plan.batches():
        courses = [Sweep(grid, study, name, batch).course() for name in study.cohort.diseases]
        yield Lives(grid, study, batch, courses)


def _all_sums(part: Lives) -> Sums:
    return part.sums() | (durations.lead_and_survival(part) if part.study.durations else {})


def _added(parts: Iterable[Sums]) -> Sums:
    total: Sums = {}
    for part in parts:
        total = {name: total[name] + values for name, values in part.items()} if total else part
    return total


def _sums(grid: Grid, study: Study) -> Sums:
    return _added(map(_all_sums, lives(grid, study, listed(study) or chain(study))))


def _add_shared_attendance(grid: Grid, study: Study, sums: Sums) -> float:
    """Add the covariance between diseases that unlisted patterns make; return its relative error.

    It is of second order in the risks, so a sample of patterns leaves little doubt in the sums.
    """
    if listed(study):
        return 0.0
    samples = []
    for sample in range(plans.SAMPLES):
        drawn, parts = plans.sampled(chain(study), sample), []
        for batch in drawn.stopping() if study.stops else [drawn]:
            courses = [Sweep(grid, study, name, batch).course() for name in study.cohort.diseases]
            one = replace(
                batch,
                since=batch.since[:1],
                weight=-batch.weight.sum(keepdims=True),
                visit_weight=-batch.visit_weight.sum(keepdims=True),
            )
            parts.append(_all_sums(Lives(grid, study, batch, courses)))
            parts.append(_all_sums(Lives(grid, study, one, [c.averaged() for c in courses])))
        samples.append(_added(parts))
    error = 0.0
    for name, values in sums.items():
        if values.any():
            terms = np.array([sample[name] for sample in samples])
            sums[name] = values + terms.mean(axis=0)
            spread = 3 * terms.std(axis=0, ddof=1) / np.sqrt(len(terms))
            # A covariance about the sample's own mean is also low, by up to one part in its size.
            spread += np.abs(terms.mean(axis=0)) / 63
            error = max(error, float((spread / (np.abs(values) + NEGLIGIBLE / ACCURACY)).max()))
    return error


def _crossing(study: Study, sums: Sums) -> float:
    """A bound on the error in the share of screen-detected cases that are overdiagnosed.

    The solver takes it that whoever would have lived to a later age unscreened is alive for a
    screen. That fails if another cancer, found early, kills sooner than it would have late.
    """
    if not study.coupled or study.stops or not study.visits:
        return 0.0
    bound = 0.0
    years = study.visits[-1].time
    for d, history in enumerate(study.cohort.diseases.values()):
        early, late = history.survival
        times = np.r_[ladder(early), ladder(late), np.linspace(0, years, 200)]
        times = times[times < years]
        sooner = float(np.max(early.cdf(times) - late.cdf(times), initial=0))
        found = sums["screen_detected"][d, 0, :-1].sum() + sums["incidental"][d, 0, :-1].sum()
        bound += sooner * found
    return bound


def _sojourns(
    studies: Sequence[Study], lengths: Sequence[float], skipped: set[str]
) -> tuple[list[Sums], float]:
    """The sums for the distributions of sojourn time, and the largest doubt about a share."""
    studies = [replace(study, years=(), durations=()) for study in studies]
    first = min(study.entry for study in studies)
    last = max(max(min(study.end, 120), *study.ages + lengths[-1], 0) for study in studies)
    start = first - lengths[-1]
    outline = shared_outline(studies).no_wider(max(lengths[0], (last - start) / 100), start, last)

    def compute(mesh: Mesh) -> list[Sums]:
        grid = Grid(mesh)
        return [
            _added(durations.sojourns(part, lengths) for part in lives(grid, s, chain(s)))
            for s in studies
        ]

    def change(coarse: Sums, fine: Sums) -> Iterator[tuple[float, str]]:
        for name, values in fine.items():
            scale = np.repeat(np.abs(values[..., -1:]), values.shape[-1], axis=-1)
            scale[..., -2] = np.inf if "lead_years" in skipped else np.abs(values[..., -2])
            yield float((np.abs(values - coarse[name]) / (scale + 1e-9)).max()), name

    refined = refine(outline, compute, _SOJOURN_LEVELS, change, SOJOURN_ACCURACY, most_nodes=3_000)
    return refined.sums, refined.error


@dataclass(frozen=True)
class CohortOutcomes:
    """Probabilities per enrolled person. Rounds start at 0, and `..._by` is cumulative by year.

    The disease axis follows `cohort.diseases`.
    """

    screen_detected: Floats  # [disease, stage, round]
    clinical: Floats  # [disease, stage, round]
    incidental: Floats  # [disease, stage, round]
    screens: Floats  # [round]: alive, not yet diagnosed, and attending
    screen_detected_by: Floats  # [disease, stage, year]
    clinical_by: Floats  # [disease, stage, year]
    incidental_by: Floats  # [disease, stage, year]
    undiagnosed_years_by: Floats  # [disease, year]: years lived without that diagnosis
    enrolled: Floats  # [disease]: undiagnosed at entry, among all who live to the entry age


def cohort_outcomes(
    scenario: Scenario,
    cohorts: Sequence[Cohort],
    arm: str,
    *,
    years: Sequence[float] = (),
    level: int | None = None,
) -> tuple[list[CohortOutcomes], int]:
    """Outcomes for likelihoods, of cohorts of one stratum, and a level that is accurate for them.

    Passing that level back skips the search, which is quicker and smoother in the parameters.
    """
    studies = [_study(scenario, cohort, arm, years or (0.0,)) for cohort in cohorts]
    outline = shared_outline(studies)
    names = [name for name in CohortOutcomes.__dataclass_fields__ if name != "enrolled"]

    def compute(mesh: Mesh) -> list[Sums]:
        grid, results = Grid(mesh), []
        for study in studies:
            parts = list(lives(grid, study, listed(study) or chain(study)))
            sums = _added(part.sums() for part in parts)
            enrolled = np.array([course.enrolled[0] for course in parts[0].courses])
            results.append(
                {name: np.maximum(sums[name], 0) for name in names} | {"enrolled": enrolled}
            )
        return results

    if level is None:
        refined = refine(outline, compute)
        return [CohortOutcomes(**sums) for sums in refined.sums], refined.level
    return [CohortOutcomes(**sums) for sums in compute(outline.mesh(LEVELS[level]))], level
