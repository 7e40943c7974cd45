"""Solving for the size, the power or the follow-up, and saying why when there is no answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.commands.design.exact import Expected, expect
from sojourn.commands.design.formulas import Signal, log_rank, screened_size, two_proportions
from sojourn.commands.design.protocol import Protocol
from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.trial import Trial
from sojourn.scenarios.parts import Floats

EVENTS = {"late_stage": "late-stage cases", "disease_deaths": "disease deaths"}


def years(count: float) -> str:
    return f"{round(count, 2):g} {'year' if count == 1 else 'years'}"


def percent(share: float) -> str:
    """A probability, never rounded to a certainty."""
    return (
        "over 99.9%" if share > 0.9995 else f"{100 * share:.3g}%" if share > 5e-4 else "under 0.1%"
    )


@dataclass(frozen=True)
class Outlook:
    """The trial at one follow-up, exactly, and at every month that might be chosen instead."""

    protocol: Protocol
    follow_up: float
    expected: Expected

    @classmethod
    def at(cls, protocol: Protocol, follow_up: float) -> "Outlook":
        deaths = protocol.trial.endpoint == "disease_deaths"
        expected = expect(protocol, protocol.months(follow_up), [follow_up], log_rank=deaths)
        return cls(protocol, follow_up, expected)

    @property
    def trial(self) -> Trial:
        return self.protocol.trial

    @property
    def risks(self) -> tuple[float, float]:
        control, screened = self.expected.risks[:, self.expected.place(self.follow_up)]
        return float(control), float(screened)

    @property
    def screens(self) -> Floats:
        """Visits per person in each arm."""
        return self.expected.screens[:, self.expected.place(self.follow_up)]

    @cached_property
    def signal(self) -> Signal:
        return two_proportions(self.trial, *self.risks)

    @cached_property
    def log_rank(self) -> Signal:
        return log_rank(self.trial, self.expected.events, self.expected.years_alive)

    @cached_property
    def monthly(self) -> Signal:
        return two_proportions(self.trial, *self.expected.risks)

    @cached_property
    def best(self) -> int | None:
        """The place of the follow-up that needs the fewest people, if any has a benefit."""
        controls = self.monthly.controls()
        return int(controls.argmin()) if np.isfinite(controls).any() else None

    def advice(self) -> str:
        """Which follow-up would serve best, or why none would."""
        follow_ups = self.expected.follow_ups
        if not self.expected.screens[1].any() and self.expected.screens[0].any():
            return (
                f"nobody is screened in arm {self.trial.screened}, so check that trial.control "
                "and trial.screened are not swapped"
            )
        if self.best is None:
            return f"no follow-up up to {years(follow_ups[-1])} has a benefit{self._cause()}"
        controls = self.monthly.controls()[self.best]
        needs = (
            f"{controls + screened_size(self.trial, controls):,.0f} people give "
            f"{100 * self.trial.power:g}% power"
        )
        if self.best == len(follow_ups) - 1:
            return (
                f"at {years(follow_ups[-1])}, the longest follow-up searched "
                f"(trial.longest_follow_up), {needs}"
            )
        return f"at the best follow-up, {years(follow_ups[self.best])}, {needs}"

    def no_benefit(self) -> str:
        """Why no size gives the power at this follow-up."""
        (control, screened), events = self.risks, EVENTS[str(self.trial.endpoint)]
        counts = f"{1e5 * screened:.4g} against {1e5 * control:.4g} per 100,000"
        if not control and not screened:
            found = f"neither arm has any {events}"
        elif control == screened:
            found = f"both arms have the same risk of {events} ({1e5 * control:.4g} per 100,000)"
        elif control > screened:
            found = f"it is so small ({counts}) that over {limits.SIZE:,} people would be needed"
        else:
            found = f"the screened arm has more {events} than the control ({counts})"
            if self.trial.endpoint == "late_stage" and self.protocol.scenario.rounds[1]:
                found += ", as screening brings forward cancers that are already late"
        return f"there is no benefit to detect at {years(self.follow_up)}: {found}; {self.advice()}"

    def _cause(self) -> str:
        """The end of a message: what in the scenario rules a benefit out."""
        scenario, screened = self.protocol.scenario, self.trial.screened_arms[0]
        histories = [
            history
            for cohort in scenario.cohorts
            for name, history in cohort.diseases.items()
            if name in self.protocol.diseases
        ]
        deaths = self.trial.endpoint == "disease_deaths"
        causes = {
            "no disease of the endpoint kills; give it survival": deaths
            and not any(h.kills for h in histories),
            "no disease of the endpoint has a late stage for screening to prevent; give it "
            "early_to_late": not any(h.early_to_late.ever for h in histories),
            "survival is the same in both stages, so an earlier diagnosis saves nobody": deaths
            and all(h.survival[0] == h.survival[1] for h in histories),
            f"nobody is screened in arm {screened}; check trial.screened and the arm's screens "
            "and attendance": not self.expected.screens[1].any(),
        }
        cause = next((cause for cause, holds in causes.items() if holds), None)
        if cause is None:
            return f"; check that arm {screened} finds more early-stage cancers than the control"
        return f", because {cause}"


@dataclass(frozen=True)
class Plan:
    """A trial of a chosen size. `solved` is what was solved for: size, power or follow_up."""

    outlook: Outlook
    controls: int
    screened: int
    solved: str

    @property
    def total(self) -> int:
        return self.controls + self.screened

    @property
    def power(self) -> float:
        return float(self.outlook.signal.power(self.controls))

    def shortfall(self) -> str | None:
        """Why the target power is not reached, if it is not."""
        outlook, target = self.outlook, self.outlook.trial.power
        controls = outlook.signal.controls()
        if not np.isfinite(controls):
            return outlook.no_benefit()
        if self.controls >= controls:
            return None
        return (
            f"{self.total:,} people are too few: they give {percent(self.power)} power, and "
            f"{100 * target:g}% needs {controls + screened_size(outlook.trial, controls):,.0f}; "
            f"{outlook.advice()}"
        )


def split(trial: Trial, total: int) -> tuple[int, int]:
    """The people in the control arm and in the screened."""
    controls = round(total / (1 + trial.allocation))
    if not 0 < controls < total:
        raise InputError(f"a size of {total} leaves an arm empty; give more people")
    return controls, total - controls


def for_size(outlook: Outlook) -> Plan:
    controls = outlook.signal.controls()
    if not np.isfinite(controls):
        raise InputError(outlook.no_benefit())
    return Plan(outlook, int(controls), int(screened_size(outlook.trial, controls)), "size")


def for_power(outlook: Outlook, total: int) -> Plan:
    return Plan(outlook, *split(outlook.trial, total), "power")


def for_follow_up(protocol: Protocol, total: int) -> Plan:
    """The first month at which so many people give the power."""
    controls, screened = split(protocol.trial, total)
    survey = Outlook.at(protocol, protocol.longest())
    # The survey is interpolated, so each month that it puts forward is confirmed.
    for month in survey.expected.follow_ups[survey.monthly.controls() <= controls]:
        outlook = Outlook.at(protocol, float(month))
        if outlook.signal.controls() <= controls:
            return Plan(outlook, controls, screened, "follow_up")
    if survey.best is None:
        raise InputError(f"there is no benefit to detect: {survey.advice()}")
    powers = survey.monthly.power(controls)
    raise InputError(
        f"no follow-up up to {years(survey.follow_up)} gives {total:,} people "
        f"{100 * protocol.trial.power:g}% power: the most is {percent(powers.max())}, at "
        f"{years(survey.expected.follow_ups[powers.argmax()])}; {survey.advice()}"
    )
