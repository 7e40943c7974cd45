"""Patterns of visits, chosen so that the diseases are independent within each.

Diseases share the visits, so random attendance ties their outcomes together, and so does stopping
at the first diagnosis. Both are undone by conditioning: results are weighted sums over plans.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.analytic.quadrature.waiting_times import Indices
from sojourn.scenarios.model.arms import Attendance
from sojourn.scenarios.parts import Floats

_BATCH = 64
_MOST_PATTERNS = 1024
SAMPLES = 4


@dataclass(frozen=True)
class Plans:
    """A batch of plans. Attendance is a Markov chain over one state, or attended, missed and gone.

    A plan counts only people who are still undiagnosed when round `since` (from 0) comes;
    -1 counts everyone. Cases are summed with `weight`, and visits with `visit_weight`.
    """

    attend: Floats  # [plan, round, state]: the probability of coming
    start: Floats  # [state]
    attended: Floats  # [state]: where those who came go next
    missed: Floats  # [state, state]: and those who did not
    since: Indices
    weight: Floats
    visit_weight: Floats

    @classmethod
    def fixed(cls, attend: Floats, weight: Floats) -> "Plans":
        """Plans in which each round is attended, or not, regardless of the others."""
        one, since = np.ones(1), np.full(len(attend), -1)
        return cls(attend[..., None], one, one, one[None], since, weight, weight)

    @cached_property
    def absent(self) -> Floats:
        """[plan, round, to, from]: the chance of missing a round and of the state that follows."""
        return (1 - self.attend)[:, :, None] * self.missed.T

    @cached_property
    def states(self) -> Floats:
        """[rounds passed, plan, state]: where people stand if nothing is ever found."""
        count, rounds, size = self.attend.shape
        states = np.tile(self.start, (rounds + 1, count, 1))
        if size > 1:
            moves = self.absent + self.attended[:, None] * self.attend[:, :, None]
            for k in range(rounds):
                states[k + 1] = (moves[:, k] @ states[k, :, :, None])[..., 0]
        return states

    def batches(self) -> Iterator["Plans"]:
        for first in range(0, len(self.weight), _BATCH):
            part = slice(first, first + _BATCH)
            yield replace(
                self,
                attend=self.attend[part],
                since=self.since[part],
                weight=self.weight[part],
                visit_weight=self.visit_weight[part],
            )

    def stopping(self) -> Iterator["Plans"]:
        """The same when screening stops at the first diagnosis.

        Exactly n rounds are reached by those with no diagnosis before round n, less those with
        none before round n + 1; and both groups are screened in the first n rounds alone.
        """
        rounds = self.attend.shape[1]
        yield replace(self, weight=0 * self.weight)
        for reached in range(rounds + 1):
            attend = self.attend * (np.arange(rounds) < reached)[:, None]
            for since, sign in [(reached - 1, 1), (reached, -1)][: 1 + (reached < rounds)]:
                yield replace(
                    self,
                    attend=attend,
                    since=np.full_like(self.since, since),
                    weight=sign * self.weight,
                    visit_weight=0 * self.weight,
                )


def joined(batches: list[Plans]) -> Plans:
    """Batches with the same chain of states, as one."""
    return replace(
        batches[0],
        attend=np.concatenate([plans.attend for plans in batches]),
        since=np.concatenate([plans.since for plans in batches]),
        weight=np.concatenate([plans.weight for plans in batches]),
        visit_weight=np.concatenate([plans.visit_weight for plans in batches]),
    )


def chain(attendance: Attendance, rounds: int) -> Plans:
    """Attendance as it is, in one plan: exact for one disease."""
    again, dropout, never = attendance.returning, attendance.dropout, attendance.never
    plan = Plans.fixed(np.full((1, rounds), attendance.first), np.ones(1))
    if again == (attendance.first,) * 2 and not dropout and not never:
        return plan
    attend = np.tile([*again, 0.0], (1, rounds, 1))
    attend[:, :1, :2] = attendance.first
    missed = [0, 1 - dropout, dropout]
    return replace(
        plan,
        attend=attend,
        start=np.array([1 - never, 0, never]),
        attended=np.array([1 - dropout, 0, dropout]),
        missed=np.array([missed, missed, [0, 0, 1]]),
    )


def _branches(plan: Plans, states: Floats, k: int) -> tuple[Floats, Floats]:
    """The states of those who come to round k, and of those who do not."""
    attend = plan.attend[0, k]
    return np.outer(states @ attend, plan.attended), (states * (1 - attend)) @ plan.missed


def patterns(plan: Plans) -> Plans | None:
    """Every pattern of attendance that a chain can make, or None if they are too many."""
    states, attend = plan.start[None], np.zeros((1, 0))
    for k in range(plan.attend.shape[1]):
        states = np.vstack(_branches(plan, states, k))
        attend = np.column_stack([np.vstack([attend, attend]), np.repeat([1, 0], len(attend))])
        possible = states.sum(axis=1) > 0
        states, attend = states[possible], attend[possible]
        if len(attend) > _MOST_PATTERNS:
            return None
    return Plans.fixed(attend, states.sum(axis=1))


def sampled(plan: Plans, sample: int) -> Plans:
    """One of several evenly spread samples of the patterns; the same on every call."""
    from scipy.stats import qmc

    rounds = plan.attend.shape[1]
    points = qmc.Sobol(rounds, rng=sample).random(_BATCH)
    states, attend = np.tile(plan.start, (_BATCH, 1)), np.zeros((_BATCH, rounds))
    for k in range(rounds):
        came, missed = _branches(plan, states, k)
        attend[:, k] = points[:, k] < came.sum(axis=1)
        states = np.where(attend[:, k, None], came, missed)
        states /= states.sum(axis=1, keepdims=True)
    return Plans.fixed(attend, np.full(_BATCH, 1 / _BATCH))
