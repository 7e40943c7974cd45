"""The course of one disease through one arm's screens, in people who die of nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from sojourn.analytic.attendance import Plans
from sojourn.analytic.cohort_arm import Study
from sojourn.analytic.exponential_stages import Chain, Markov, stage_rates
from sojourn.analytic.preclinical_cases import Convolution, Pools, Routes
from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.mesh import survival_at
from sojourn.analytic.quadrature.waiting_times import Indices
from sojourn.scenarios.errors import InputError, UnsupportedError
from sojourn.scenarios.model.history import History
from sojourn.scenarios.model.tests import Constant
from sojourn.scenarios.parts import Floats

_MOST_CELLS = 500_000


@dataclass
class Course:
    """Probabilities for each plan, among people undiagnosed at entry.

    `ahead` and `incidental_ahead` say when those found would have presented; see `Pools.ahead`.
    """

    attends: Floats  # [plan, round]
    healthy: Floats  # [plan, round]: no onset yet
    undiagnosed: Floats  # [plan, round]: preclinical as the round comes
    present: Floats  # [plan, round]: and attending
    found: Floats  # [plan, round, stage]
    ahead: Floats  # [plan, round, path, node then never]
    clinical: Floats  # [plan, stage, node]
    incidental: Floats  # [plan, stage, node]
    incidental_ahead: Floats  # [plan, path, node]
    enrolled: Floats  # [plan]: undiagnosed at entry, among all who live to it

    def averaged(self) -> "Course":
        """The mean of equally likely plans, as one plan."""
        return Course(*(getattr(self, f.name).mean(axis=0, keepdims=True) for f in fields(self)))


class Sweep:
    """Steps one disease from stop to stop: birth, entry, each round, and the end of the mesh."""

    def __init__(
        self, grid: Grid, study: Study, disease: str, plans: Plans, history: History | None = None
    ) -> None:
        self.grid, self.mesh, self.study, self.plans = grid, grid.mesh, study, plans
        self.disease, self.history = disease, history or study.cohort.diseases[disease]
        self.models = {name: study.tests[name].models(disease) for name in study.arm.schedules}
        used = [model for pair in self.models.values() for model in pair if study.visits]
        self.by_progress = any(model.by_progress for model in used)
        self.by_generation = any(model.by_generation for model in used)
        self.constant = all(isinstance(model, Constant) for model in used)
        self._hits: dict[tuple[str, ...], Floats] = {}
        self.rounds: Indices = self.mesh.edge(study.ages)

        entry, end = self.mesh.edge([study.entry, max(study.pauses, default=0)]).tolist()
        pauses = set(self.mesh.edge(study.pauses).tolist()) - {entry, *self.rounds.tolist()}
        stops = [(edge, k) for k, edge in enumerate(self.rounds.tolist())]
        stops = sorted(stops + [(edge, -1) for edge in pauses])
        self.stops = [0, entry, *(edge for edge, _ in stops), self.mesh.panels]
        self.round_at = [-1, *(k for _, k in stops), -1]
        rates = study.arm.incidental_rates
        self.incidental = [rates if entry <= s < end else (0.0, 0.0) for s in self.stops]

    def cases(self) -> Course:
        """The course of those with an onset, not yet conditioned on enrolment.

        Onset ages are kept apart only as far as the sensitivity needs.
        """
        classes = np.zeros(self.mesh.size, dtype=np.intp)
        nodes = np.arange(self.mesh.size)
        if self.by_progress:
            classes = np.minimum(nodes, self.rounds[-1] * self.mesh.order)
        elif self.by_generation:
            classes = np.searchsorted(self.rounds * self.mesh.order, nodes, side="right")
        parts = [part for _, part in self._parts(classes, by_onset=False)]
        course = parts[0]
        for part in parts[1:]:
            for field in fields(Course)[2:]:
                setattr(course, field.name, getattr(course, field.name) + getattr(part, field.name))
        return course

    def course(self) -> Course:
        """The course of everyone enrolled."""
        course = self.cases()
        healthy = survival_at(self.history.onset, [self.study.entry, *self.study.ages])
        course.enrolled = course.enrolled + healthy[0]
        course.healthy += healthy[1:]
        if course.enrolled[0] < 1e-9:
            raise InputError(
                f"disease.{self.disease}: nobody is left undiagnosed at the entry age "
                f"{self.study.entry:g}; check onset, the stages and entry_age"
            )
        for field in fields(Course)[1:-1]:
            setattr(course, field.name, getattr(course, field.name) / course.enrolled[0])
        return course

    def by_onset(self) -> Iterator[tuple[Indices, Course]]:
        """For some onset nodes at a time, a course that is not yet conditioned on enrolment.

        Its `ahead` has onset in place of round, and its `clinical` has onset as a second axis.
        """
        return self._parts(np.arange(self.mesh.size), by_onset=True)

    def _parts(self, classes: Indices, by_onset: bool) -> Iterator[tuple[Indices, Course]]:
        onsets = self.grid.flow(self.history.onset)
        firsts = np.flatnonzero(np.diff(classes, prepend=-1))
        labels = classes[firsts]
        if labels.size > 1:
            used = np.logical_or.reduceat(onsets != 0, firsts)
            used[0] = True
            labels, firsts = labels[used], firsts[used]
        rows = len(self.stops) + 1 if self._needs_routes else 3
        cells = self.plans.attend[:, :1].size * rows * self.mesh.size
        batch = max(_MOST_CELLS // max(cells, rows * self.mesh.size), 1)
        for start in range(0, labels.size, batch):
            chosen, nodes = labels[start : start + batch], firsts[start : start + batch]
            pools = self._pools(onsets * (classes == chosen[:, None]), by_onset)
            yield nodes, self._run(pools, nodes, by_onset)

    @property
    def _needs_routes(self) -> bool:
        return self.by_progress and self.history.early_to_late.ever > 0

    def _pools(self, onsets: Floats, by_onset: bool) -> Pools:
        watched = any(self.study.arm.incidental_rates)
        if self._needs_routes:
            if watched:
                feature = "incidental detection of a two-stage disease with sojourn sensitivity"
                raise UnsupportedError("analytic", feature, "fast")
            return Routes(self.grid, self.history, onsets, self.stops)
        rates, indolent = stage_rates(self.history), self.history.indolent
        if rates and self.grid.markov and not (watched or by_onset or self.by_progress):
            chain = self.grid.once((rates, indolent), lambda: Chain(self.mesh, rates, indolent))
            return Markov(chain, onsets, self.stops)
        return Convolution(self.grid, self.history, onsets, self.stops, self.incidental)

    def _hit(self, k: int, onset_nodes: Indices, rows: int) -> Floats:
        """[onset class, row, column]: the probability that some test of round k finds a case."""
        if not self.constant:
            return self._sensitivity(k, onset_nodes, rows)
        tests = tuple(name for name, _ in self.study.visits[k].tests)
        if tests not in self._hits:
            self._hits[tests] = self._sensitivity(k, onset_nodes, rows)
        return self._hits[tests]

    def _sensitivity(self, k: int, onset_nodes: Indices, rows: int) -> Floats:
        age, order = self.study.ages[k], self.mesh.order
        generation: Indices | int = 0
        progress: Floats | float = 0.0
        if self.by_progress:
            onset = np.minimum(self.mesh.ages[onset_nodes], age)[:, None]
            clinical = np.r_[self.mesh.ages[self.rounds[k] * order :], np.inf]
            progress = (age - onset) / (clinical - onset)
        early = late = np.zeros((1, 1))
        for name, screen in self.study.visits[k].tests:
            if self.by_generation:
                own = self.rounds[self.study.rounds_of[name]] * order
                generation = np.searchsorted(own, onset_nodes, side="right")[:, None]
            first, second = self.models[name]
            found = first.at(age, screen, generation, progress)
            early = early + (1 - early) * found
            if second is not first:
                found = second.at(age, screen, generation, progress)
            late = late + (1 - late) * found
        hit = np.empty((max(len(early), len(late)), rows, max(early.shape[1], late.shape[1])))
        hit[:, :-1], hit[:, -1] = early[:, None], late
        return hit

    def _run(self, pools: Pools, onset_nodes: Indices, by_onset: bool) -> Course:
        plans, mesh = self.plans, self.mesh
        count, rounds, states = plans.attend.shape
        kept = pools.shape[0] if by_onset else 1
        masses = np.zeros((count, rounds, states))
        taken = np.zeros((count, kept if by_onset else rounds, *pools.shape[1:]))
        caught = np.zeros((count, 1, *pools.shape[1:]))
        clinical = np.zeros((count, kept, 2, mesh.size))
        incidental = np.zeros((count, 2, mesh.size))
        pool, enrolled = np.zeros((count, states, *pools.shape)), np.zeros(count)
        restarts, passed = set(plans.since.tolist()), 0
        for step, k in enumerate(self.round_at):
            nodes = mesh.nodes(self.stops[step], self.stops[step + 1])
            if nodes.stop > nodes.start:
                moved = pools.advance(pool, plans.states[passed], step)
                pool, flow = moved.pool, moved.clinical
                if step:
                    clinical[..., nodes] = flow if flow.shape[1] == kept else flow.sum(1)[:, None]
                if moved.incidental is not None and moved.caught is not None:
                    incidental[..., nodes] = moved.incidental.sum(axis=1)
                    caught[:, 0, :, nodes.start :] += moved.caught.sum(axis=1)
            if not step:
                enrolled = pool.reshape(count, -1).sum(axis=1)
            if k < 0:
                continue
            if k in restarts:
                for earlier in (taken, caught, clinical, incidental):
                    earlier[plans.since == k] = 0
            shape, flat, passed = pool.shape, pool.reshape(count, states, -1), k + 1
            flat.sum(axis=2, out=masses[:, k])
            came = (plans.attend[:, k, None] @ flat).reshape(count, *shape[2:])
            found = came * self._hit(k, onset_nodes, shape[-2])
            if by_onset:
                taken[..., -shape[-2] :, -shape[-1] :] += found
            else:
                found.sum(axis=1, out=taken[:, k, -shape[-2] :, -shape[-1] :])
            flat = plans.absent[:, k] @ flat
            flat += plans.attended[:, None] * (came - found).reshape(count, 1, -1)
            pool = flat.reshape(shape)
        by_row = taken.sum(axis=-1)
        incidental_ahead = np.zeros((count, 3, mesh.size))
        if caught.any():
            incidental_ahead = pools.ahead(caught, self.rounds)[:, 0, :, :-1]
        return Course(
            attends=(plans.states[:-1].transpose(1, 0, 2) * plans.attend).sum(axis=2),
            healthy=np.zeros((count, rounds)),
            undiagnosed=masses.sum(axis=2),
            present=(masses * plans.attend).sum(axis=2),
            found=np.stack([by_row[..., :-1].sum(axis=-1), by_row[..., -1]], axis=-1),
            ahead=pools.ahead(taken, self.rounds),
            clinical=clinical if by_onset else clinical[:, 0],
            incidental=incidental,
            incidental_ahead=incidental_ahead,
            enrolled=enrolled,
        )
