"""A trial as the engines run it: two arms of volunteers, followed for long enough."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sojourn.scenarios import limits
from sojourn.scenarios.distributions import Piecewise
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.model.trial import Trial
from sojourn.scenarios.parts import Floats

_YEARS_SEARCHED = 10
_MOST_MONTHLY_YEARS = 50


@dataclass(frozen=True)
class Protocol:
    """`scenario` holds the control arm and then the screened arm, at the volunteers' risk."""

    scenario: Scenario
    trial: Trial

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        trial = scenario.trial
        if trial is None:
            arms = list(scenario.arm)
            raise InputError(
                f'has no [trial] table; add one with control = "{arms[0]}", screened = '
                f'"{arms[-1] if arms[1:] else "ARM"}" and endpoint = "late_stage" or '
                '"disease_deaths"'
            )
        changes: dict[str, Any] = dict.fromkeys(["curves", "data", "fit"])
        changes["arm"] = {
            n: scenario.arm[n].document() for n in (trial.control, trial.screened_arms[0])
        }
        changes |= _volunteers(scenario, trial.healthy_volunteer)
        return cls(scenario.replace(changes), trial)

    @property
    def diseases(self) -> tuple[str, ...]:
        """The diseases that count towards the endpoint."""
        return tuple(dict.fromkeys(self.trial.diseases or self.scenario.diseases))

    @cached_property
    def last_screen(self) -> float:
        """Years from entry to the last screen of either arm."""
        visits = (own for cohort in self.scenario.cohorts for own in cohort.visits.values())
        return max((own[-1].time for own in visits if own), default=0.0)

    def followed(self, follow_up: float) -> Scenario:
        """The scenario, run for as long as the first to enter are followed."""
        years = max(follow_up + self.trial.accrual_years, self.last_screen)
        return self.scenario.replace({"population.follow_up": years})

    def longest(self, follow_up: float = 0.0) -> float:
        """The longest follow-up to consider: at least the one given, and within any life table."""
        if self.trial.longest_follow_up:
            return max(self.trial.longest_follow_up, follow_up)
        known = [
            cohort.mortality.covers[1] - cohort.entry_age
            for cohort in self.scenario.cohorts
            if isinstance(cohort.mortality, Piecewise) and cohort.mortality.covers
        ]
        most = min([limits.YEARS, *known]) - self.trial.accrual_years
        usual = max(self.last_screen + _YEARS_SEARCHED, self.scenario.population.follow_up or 0)
        return max(min(usual, most), follow_up, 1 / 12)

    def months(self, follow_up: float = 0.0) -> Floats:
        """The follow-ups to search, with the one given among them."""
        longest = self.longest(follow_up)
        steps = 12 if longest <= _MOST_MONTHLY_YEARS else 1
        months = np.arange(1, math.ceil(longest * steps - 1e-6)) / steps
        months = np.append(months, longest)
        if not follow_up:
            return months
        return np.asarray(np.sort(np.r_[months[np.abs(months - follow_up) > 1e-6], follow_up]))


def _volunteers(scenario: Scenario, factor: float) -> dict[str, Any]:
    """The changes that multiply every onset hazard."""
    if factor == 1:
        return {}
    if not scenario.stratum:
        return {f"disease.{name}.risk": d.risk * factor for name, d in scenario.disease.items()}
    # A stratum can override a disease's risk, but its own multiplies whatever it has.
    present = {cohort.stratum: cohort.diseases for cohort in scenario.cohorts}
    changes: dict[str, Any] = {}
    for name, stratum in scenario.stratum.items():
        given = stratum.risk
        risks = given if isinstance(given, Mapping) else dict.fromkeys(present[name], given)
        changes[f"stratum.{name}.risk"] = {d: risks.get(d, 1.0) * factor for d in present[name]}
    return changes
