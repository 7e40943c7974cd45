"""What a trial expects to see, from the exact solver.

Risks count people: someone with two late-stage cancers counts once, at the first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.analytic import shared_visits
from sojourn.analytic.cohort_arm import Study, groups, shared_outline
from sojourn.analytic.competing_risks import Lives, Sums
from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.mesh import Mesh
from sojourn.analytic.refinement import ACCURACY, refine
from sojourn.commands.design.protocol import Protocol
from sojourn.commands.design.tally import Tally
from sojourn.scenarios.errors import InputError, UnsupportedError
from sojourn.scenarios.parts import Floats

Mask = NDArray[np.bool_]

# Times between the edges of the mesh are interpolated, and held to this share of the final risk.
CURVE_ACCURACY = 1e-4
_INTERVALS = 200
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Expected:
    """Per person, with the control arm first, and averaged over the times of entry."""

    follow_ups: Floats
    risks: Floats  # [arm, follow-up]
    screens: Floats  # [arm, follow-up]: visits attended
    # Over short intervals up to the last exact follow-up, if the log-rank test needs them.
    events: Floats  # [arm, interval]
    years_alive: Floats  # [arm, interval]
    notes: tuple[str, ...]

    def place(self, follow_up: float) -> int:
        return int(np.abs(self.follow_ups - follow_up).argmin())


@dataclass(frozen=True)
class _Question:
    protocol: Protocol
    follow_ups: Floats
    exact: Mask  # which of them are edges of the mesh
    log_rank: bool

    @property
    def accrual(self) -> float:
        return self.protocol.trial.accrual_years


def expect(
    protocol: Protocol, follow_ups: ArrayLike, exact: Sequence[float], log_rank: bool = False
) -> Expected:
    """The trial at some follow-ups, in rising order. Those also in `exact` are not interpolated."""
    times = np.asarray(follow_ups, dtype=float)
    question = _Question(protocol, times, np.isin(times, exact), log_rank)
    scenario = protocol.followed(float(times[-1]))
    edges = sorted({*exact, *(time + question.accrual for time in exact)})
    totals: list[Sums] = [{}, {}]
    error, unlisted = 0.0, False
    try:
        for group in groups(scenario, edges, ()):
            arms, studies = zip(*group, strict=True)
            compute = partial(_compute, question, studies)
            refined = refine(shared_outline(studies), compute, error=partial(_change, question))
            error = max(error, refined.error)
            unlisted = unlisted or not all(map(shared_visits.listed, studies))
            for arm, study, sums in zip(arms, studies, refined.sums, strict=True):
                _add(totals[arm], sums, study.cohort.share)
    except UnsupportedError as refusal:
        raise InputError(
            f"a trial is sized by the exact solver, which cannot honour {refusal.args[1]}; "
            "leave that out of the trial's two arms"
        ) from None
    both = {name: np.array([arm[name] for arm in totals]) for name in totals[0]}
    both = {name: np.where(values > _ROUNDING, values, 0.0) for name, values in both.items()}
    both["risks"] = _resolved(question, np.minimum(both["risks"], 1))
    return Expected(times, **both, notes=_doubts(error, unlisted))


def _resolved(question: _Question, risks: Floats) -> Floats:
    """The risks, made equal where they differ by less than the solver can tell."""
    least = np.where(question.exact, ACCURACY * risks[0], CURVE_ACCURACY * risks.max())
    return np.where(np.abs(risks[1] - risks[0]) <= least, risks[0], risks)


def _doubts(error: float, unlisted: bool) -> tuple[str, ...]:
    notes = []
    if error > ACCURACY:
        notes.append(
            f"the risks may be off by {error:.0e} of their size, and by 100 times that at other "
            "follow-ups: the quadrature did not settle at its finest resolution"
        )
    if unlisted:
        notes.append(
            "the patterns of attendance are too many to list, so the risks leave out that one "
            "missed visit is missed for every disease; the error is of the order of the risk "
            "squared, and --replicates does not share it"
        )
    return tuple(notes)


def _add(total: Sums, sums: Sums, weight: float = 1.0) -> None:
    for name, values in sums.items():
        total[name] = total.get(name, 0) + weight * values


def _compute(question: _Question, studies: Sequence[Study], mesh: Mesh) -> list[Sums]:
    grid = Grid(mesh)
    results: list[Sums] = [{} for _ in studies]
    for study, total in zip(studies, results, strict=True):
        for lives in shared_visits.lives(
            grid, study, shared_visits.listed(study) or shared_visits.chain(study)
        ):
            _add(total, _sums(question, lives))
    return results


def _change(question: _Question, coarse: Sums, fine: Sums) -> Iterator[tuple[float, str]]:
    risks = np.abs(fine["risks"])
    scale = np.where(question.exact, risks, risks.max() * CURVE_ACCURACY / ACCURACY)
    yield float((np.abs(fine["risks"] - coarse["risks"]) / (scale + 1e-8)).max()), "risks"


def _sums(question: _Question, lives: Lives) -> Sums:
    protocol, mesh, study = question.protocol, lives.mesh, lives.study
    counted = np.array([name in protocol.diseases for name in study.cohort.diseases])
    if protocol.trial.endpoint == "late_stage":
        flow, at_screens = _first_late_diagnoses(lives, counted)
    else:
        flow = (lives.dying * lives.at_nodes)[counted].sum(axis=(0, 1))
        at_screens = np.zeros(len(study.visits))
    events = Tally(mesh, study, flow, at_screens)
    screens = Tally(mesh, study, np.zeros(mesh.size), lives.visits()["screens"][1:])
    sums = {
        "risks": events.averaged(question.follow_ups, question.accrual),
        "screens": screens.averaged(question.follow_ups, question.accrual),
        "events": np.zeros(0),
        "years_alive": np.zeros(0),
    }
    if question.log_rank:
        alive = lives.plans.weight @ lives.alive.prod(axis=0) * lives.spared * lives.followed
        years = Tally(mesh, study, alive * mesh.weights, np.zeros(len(study.visits)))
        last = question.follow_ups[question.exact][-1]
        cuts = np.linspace(0, last + question.accrual, _INTERVALS + 1)
        sums["events"] = np.diff(events.seen(cuts, last, question.accrual))
        sums["years_alive"] = np.diff(years.by(cuts))
    return sums


def _first_late_diagnoses(lives: Lives, counted: Mask) -> tuple[Floats, Floats]:
    """People's first late-stage diagnosis of a counted disease: between screens, and at each."""
    mesh, keep = lives.mesh, counted[:, None, None]
    late = np.array([c.clinical[:, 1] + c.incidental[:, 1] for c in lives.courses]) * keep
    found = np.array([c.found[..., 1] for c in lives.courses]) * keep
    # A disease takes a person out by its late diagnosis or by killing, whichever comes first.
    out = np.where(keep, late, lives.dying)
    for d in np.flatnonzero(counted).tolist() if len(counted) > 1 else ():
        course = lives.courses[d]
        ahead = course.ahead[:, :, :2, :-1].sum(axis=1) + course.incidental_ahead[:, :2]
        out[d] += lives.deaths(lives.histories[d], 0, course.clinical[:, 0] + ahead.sum(axis=1))
    after = np.arange(mesh.size) >= lives.rounds[:, None] * mesh.order
    free = lives.counted - mesh.to_nodes(out) - found @ after
    before = lives.counted - mesh.to_edges(out)[..., lives.rounds] - found.cumsum(axis=-1) + found

    # Disease by disease: all so far leave the person in, and one of them brings the diagnosis.
    flow, at_screens = np.zeros_like(late[0]), np.zeros_like(found[0])
    all_free, none_found = np.ones_like(flow), np.ones_like(at_screens)
    for d in range(len(counted)):
        flow, all_free = flow * free[d] + all_free * late[d], all_free * free[d]
        at_screens = at_screens * before[d] + none_found * found[d]
        none_found = none_found * (before[d] - found[d])
    weight = lives.plans.weight
    return (
        weight @ flow * lives.spared * lives.followed,
        weight @ at_screens * lives.spared_at_rounds,
    )
