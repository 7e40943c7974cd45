"""Whole lives: the courses of the diseases, put together with death from each and from all else."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sojourn.analytic.attendance import Plans
from sojourn.analytic.cohort_arm import Study
from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.mesh import survival_at
from sojourn.analytic.screening import Course
from sojourn.scenarios.model.history import History
from sojourn.scenarios.parts import Floats

# Sums per enrolled person, each of which adds up over plans, cohorts and strata.
Sums = dict[str, Floats]

STAGE_FOUND = [0, 0, 1]
STAGE_PRESENTING = [0, 1, 1]


class Lives:
    """Arrays by disease start [disease, plan]. Given a plan, the diseases are independent."""

    def __init__(self, grid: Grid, study: Study, plans: Plans, courses: Sequence[Course]) -> None:
        self.grid, self.mesh, self.study = grid, grid.mesh, study
        self.plans, self.courses = plans, courses
        self.histories = list(study.cohort.diseases.values())
        mesh, mortality = grid.mesh, study.cohort.mortality
        self.cuts = mesh.edge([study.entry, *study.ages, study.end])
        self.rounds = self.cuts[1:-1]
        self.followed = np.zeros(mesh.size)
        self.followed[mesh.nodes(self.cuts[0], self.cuts[-1])] = 1
        alive = survival_at(mortality, [study.entry, *study.ages])
        self.other_deaths = grid.flow(mortality) / alive[0]
        self.spared = grid.survival(mortality) / alive[0]
        self.spared_at_rounds = alive[1:] / alive[0]

        everyone = np.ones((len(plans.since), 1))
        counted = [
            np.hstack([c.healthy + c.undiagnosed, everyone])[range(len(everyone)), plans.since]
            for c in courses
        ]
        self.counted = np.array(counted)[..., None]
        self.dying = self._dying(STAGE_FOUND)
        self.alive = self.counted - self.dying
        self.alive_at_rounds = self.counted * np.ones(self.rounds.size)
        if any(history.kills for history in self.histories):
            self.alive = self.counted - mesh.to_nodes(self.dying)
            self.alive_at_rounds -= mesh.to_edges(self.dying)[..., self.rounds]

        # The weight of an event of one disease: its plan's, times that nothing else has killed.
        weight = plans.weight[:, None]
        self.at_nodes = weight * _others(self.alive) * self.spared * self.followed
        self.at_rounds = weight * _others(self.alive_at_rounds) * self.spared_at_rounds
        unscreened = self.alive
        if study.coupled:
            unscreened = self.counted - mesh.to_nodes(self._dying(STAGE_PRESENTING))
        self.unscreened = weight * _others(unscreened) * self.spared

    def _dying(self, stages: list[int]) -> Floats:
        """The flow of deaths from each disease, if each path has the survival of these stages."""
        dying = np.zeros((len(self.courses), len(self.plans.weight), self.mesh.size))
        for d, (course, history) in enumerate(zip(self.courses, self.histories, strict=True)):
            if history.kills:
                flows = course.clinical.copy()
                ahead = course.ahead[..., :-1].sum(axis=1) + course.incidental_ahead
                for path, stage in enumerate(stages):
                    flows[:, stage] += ahead[:, path]
                dying[d] = sum(self.deaths(history, s, flows[:, s]) for s in (0, 1))
        return dying

    def deaths(self, history: History, stage: int, presenting: Floats) -> Floats:
        """The deaths that follow from a flow of would-be diagnoses."""
        if not history.survival[stage].ever:
            return np.zeros_like(presenting)
        return self.grid.transfer(history.survival[stage]).carry(presenting)

    def weighted(self, name: str) -> Floats:
        """[disease, stage, node]: the `clinical` or `incidental` diagnoses that really happen."""
        flows = np.array([getattr(course, name) for course in self.courses])
        return np.asarray(np.einsum("dbsn,dbn->dsn", flows, self.at_nodes))

    @cached_property
    def presenting(self) -> Floats:
        """[disease, round, path, node]: when the screen-detected would have presented, if alive."""
        return np.array(
            [
                np.einsum("bkpn,bn->kpn", course.ahead[..., :-1], weight)
                for course, weight in zip(self.courses, self.unscreened, strict=True)
            ]
        )

    def _overdiagnosed(self) -> Floats:
        """[disease, stage, round], summed from small terms so that none is exactly none."""
        paths = []
        for course, now, then in zip(self.courses, self.at_rounds, self.unscreened, strict=True):
            lost = now[..., None] - np.c_[then, np.zeros(len(then))][:, None]
            paths.append(np.einsum("bkpn,bkn->pk", course.ahead, lost))
        return by_stage_found(np.array(paths))

    def sums(self) -> Sums:
        """Arrays by round start at round 0, and those named `..._by` run over the study's years."""
        mesh, study = self.mesh, self.study
        found = np.einsum(
            "dbks,dbk->dsk", np.array([c.found for c in self.courses]), self.at_rounds
        )
        clinical, incidental = self.weighted("clinical"), self.weighted("incidental")
        overdiagnosed = self._overdiagnosed()
        deaths = (self.dying * self.at_nodes).sum(axis=1)
        alive = self.plans.weight @ self.alive.prod(axis=0) * self.followed
        lead = mesh.ages - study.ages[:, None]
        sums = {
            "screen_detected": _from_round_0(found),
            "clinical": mesh.between(clinical, self.cuts),
            "incidental": mesh.between(incidental, self.cuts),
            "overdiagnosed": overdiagnosed.sum(axis=-1),
            "lead_cases": self.presenting.sum(axis=(1, 3)),
            "lead_years": np.einsum("dkpn,kn->dp", self.presenting, lead),
            "disease_deaths": deaths.sum(axis=-1),
            "other_deaths": np.array(alive @ self.other_deaths),
            "life_years": np.array(alive @ (self.spared * mesh.weights)),
            **self.visits(),
        }
        if len(study.years):
            ages = study.entry + np.array(study.years)
            edges = mesh.edge(ages)
            by_then = self.rounds[:, None] <= edges
            flows = {"clinical": clinical, "incidental": incidental, "disease_deaths": deaths}
            flows["undiagnosed_years"] = self._undiagnosed_years()
            sums |= {f"{name}_by": mesh.to_edges(flow)[..., edges] for name, flow in flows.items()}
            sums["screen_detected_by"] = found @ by_then
            sums["overdiagnosed_by"] = overdiagnosed @ by_then
        return sums

    def _undiagnosed_years(self) -> Floats:
        mesh = self.mesh
        after = np.arange(mesh.size) >= self.rounds[:, None] * mesh.order
        diagnosed = [
            mesh.to_nodes((c.clinical + c.incidental).sum(axis=1)) + c.found.sum(axis=-1) @ after
            for c in self.courses
        ]
        return np.asarray(((self.counted - diagnosed) * self.at_nodes).sum(axis=1) * mesh.weights)

    def visits(self) -> Sums:
        """What happens at each round, to the person and not to one disease."""
        attends = self.courses[0].attends
        given = np.divide(1, attends, out=np.zeros_like(attends), where=attends > 0)
        healthy = np.array([course.healthy for course in self.courses])
        present = np.array([course.present for course in self.courses]) * given
        found = np.array([course.found.sum(axis=-1) for course in self.courses]) * given
        eligible = healthy + present if self.study.stops else self.alive_at_rounds
        weight = self.plans.visit_weight[:, None] * attends * self.spared_at_rounds
        tests = self.study.tests
        specificity = np.array(
            [math.prod(tests[name].specificity for name, _ in v.tests) for v in self.study.visits]
        )
        clear = _some(eligible - present, healthy)
        shares = {
            "screens": _some(eligible, healthy + present),
            "false_positives": clear * (1 - specificity),
            "true_negatives": clear * specificity,
            "true_positives": _some(eligible, found),
            "false_negatives": _some(eligible - found, present - found),
        }
        return {name: _from_round_0((weight * share).sum(axis=0)) for name, share in shares.items()}


def by_stage_found(paths: Floats) -> Floats:
    """[disease, path, ...] to [disease, stage, ...]."""
    return np.stack([paths[:, 0] + paths[:, 1], paths[:, 2]], axis=1)


def _from_round_0(by_screen: Floats) -> Floats:
    return np.concatenate([np.zeros((*by_screen.shape[:-1], 1)), by_screen], axis=-1)


def _others(factors: Floats) -> Floats:
    """For each disease, the product over the others."""
    product = np.ones_like(factors)
    if len(factors) > 1:
        product[1:] = np.cumprod(factors[:-1], axis=0)
        product[:-1] *= np.cumprod(factors[:0:-1], axis=0)[::-1]
    return product


def _some(wide: Floats, narrow: Floats) -> Floats:
    """P(every disease is in a wide set, and some in a narrow part of it), with no cancellation."""
    some, none = np.zeros_like(wide[0]), np.ones_like(wide[0])
    for inside, part in zip(wide, narrow, strict=True):
        some, none = some * inside + none * part, none * (inside - part)
    return np.asarray(some)
