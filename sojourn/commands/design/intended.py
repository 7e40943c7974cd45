"""The intended-effect analysis of Katki and colleagues: only people who ever test positive.

Screening changes nothing for the rest, so the whole difference between the arms lies among the
ever-positive, and is exact. Their number and their risk have no exact twin, and are simulated.
"""

import math
from dataclasses import dataclass, replace

from sojourn.commands.design.formulas import Signal, two_proportions
from sojourn.commands.design.protocol import Protocol
from sojourn.commands.design.replicates import Trials
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.trial import Trial

_BATCH = 2**20
_MOST_BATCHES = 16
_ENOUGH_EVENTS = 40_000
_FIRST_PERSON = 2**61  # beyond the people of any replicate


@dataclass(frozen=True)
class EverPositive:
    """Shares of the screened arm who ever test positive: with the endpoint, and without it."""

    trial: Trial
    with_event: float
    without: float
    prevented: float  # the control arm's risk less the screened arm's
    people: int  # simulated

    @property
    def share(self) -> float:
        return self.with_event + self.without

    @property
    def risks(self) -> tuple[float, float]:
        """Among the ever-positive: of the control arm, and of the screened."""
        control = (self.with_event + self.prevented) / self.share
        return min(max(control, 0.0), 1.0), self.with_event / self.share

    @property
    def signal(self) -> Signal:
        return two_proportions(self.trial, *self.risks, self.share)

    def z_ratio(self, standard: Signal) -> float:
        """The expected z among the ever-positive, over that among everyone."""
        return float(standard.null_sd / self.signal.null_sd)

    def z_ratio_se(self, standard: Signal) -> float:
        """By the delta method, taking the two simulated counts as Poisson."""
        with_event, without = (
            share + math.sqrt(max(share * self.people, 1)) / self.people
            for share in (self.with_event, self.without)
        )
        moved = (replace(self, with_event=with_event), replace(self, without=without))
        return math.hypot(*(m.z_ratio(standard) - self.z_ratio(standard) for m in moved))


def check_stored_specimens(protocol: Protocol) -> None:
    """Refuse arms that differ in anything but acting on the test."""
    control, screened = protocol.scenario.arm.values()
    if protocol.scenario.rounds[0] or control.incidental_rates != screened.incidental_rates:
        raise InputError(
            "the intended-effect analysis takes it that people who never test positive fare alike "
            f"in both arms, so arm.{protocol.trial.control} must have no screens, and the same "
            f"incidental detection as arm.{protocol.trial.screened}"
        )


def ever_positive(trials: Trials, prevented: float) -> EverPositive | None:
    """The ever-positive, from enough simulated people; None if they leave nothing to compare."""
    positives = events = people = 0
    while events < _ENOUGH_EVENTS and people < _MOST_BATCHES * _BATCH:
        arm = trials.observe(
            trials.trial.screened_arms[0], _FIRST_PERSON + people, _BATCH, positives=True
        )
        positives += len(arm.positives)
        events += arm.positive_events
        people += _BATCH
    found = EverPositive(
        trials.trial, events / people, (positives - events) / people, prevented, people
    )
    return found if positives and found.signal.null_sd > 0 else None
