"""Running totals over blocks of lives, and the estimates that they give."""

from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np

from sojourn.microsim.compiled.population import calendar_of
from sojourn.microsim.engines import Engine, FastEngine
from sojourn.microsim.estimates.counts import add_lives, new_census, new_tally, take_census
from sojourn.microsim.estimates.curves import curve_moments, workup_moments
from sojourn.microsim.estimates.measures import measures
from sojourn.microsim.estimates.standard_errors import (
    Moments,
    as_one_unit,
    estimate,
    with_all_strata,
)
from sojourn.microsim.records import Array, Draws, Lives
from sojourn.scenarios import limits
from sojourn.scenarios.outcomes import Block, Estimates, assemble

# Infinite lives and empty cells give infinities and NaN, which `assemble` leaves out.
_quiet = np.errstate(all="ignore")
_CURVE = "curve "


class Totals:
    """Sums over some consecutive people, in every arm."""

    def __init__(self, engine: Engine, curves: bool) -> None:
        self.engine, self.curves = engine, curves
        scenario, population = engine.scenario, engine.population
        arms = scenario.arm.values()
        self.rounds = list(scenario.rounds)
        width = limits.SCREENS if any(arm.policy for arm in arms) else max(self.rounds)
        self.census = new_census(population)
        self.tallies = [new_tally(population, width) for _ in arms]
        self.direct: list[Moments] = [{} for _ in arms]
        self._workup = any(arm.workup for arm in arms)

    def add(self, block: Draws, arms: Iterable[Lives]) -> None:
        scenario, population = self.engine.scenario, self.engine.population
        take_census(population, block, self.census)
        for a, (lives, tally) in enumerate(zip(arms, self.tallies, strict=True)):
            if a == 0:
                control = lives
            add_lives(population, block, lives, control, tally)
            self.rounds[a] = max(self.rounds[a], len(lives.results))
            if self._workup:
                _add(self.direct[a], workup_moments(population, block, lives))
            if self.curves:
                with np.errstate(all="ignore"):
                    curves = curve_moments(scenario, population, block, lives, control)
                _add(self.direct[a], {_CURVE + name: sums for name, sums in curves.items()})

    @_quiet
    def merge(self, other: Self) -> None:
        for own, theirs in zip(
            [self.census, *self.tallies], [other.census, *other.tallies], strict=True
        ):
            for sums, more in zip(own, theirs, strict=True):
                sums += more
        for moments, added in zip(self.direct, other.direct, strict=True):
            _add(moments, added)
        self.rounds = list(map(max, self.rounds, other.rounds))

    @_quiet
    def moments(self, arm: int) -> Moments:
        moments = measures(self.census, self.tallies[arm], self._healthy(arm)) | self.direct[arm]
        return {name: with_all_strata(sums) for name, sums in moments.items()}

    def _healthy(self, arm: int) -> Array:
        """The people whom the shortcut passed over, by stratum and the rounds that they live to."""
        healthy = np.zeros(self.tallies[arm].runs[:, 0].shape)
        if isinstance(self.engine, FastEngine) and self.engine.programmes[arm].certain:
            programme, population = self.engine.programmes[arm], self.engine.population
            for c in np.unique(population.cohorts["calendar"], return_index=True)[1]:
                stratum, marks = population.cohorts[c]["stratum"], calendar_of(population, c)
                np.add.at(healthy[stratum], programme.offered[marks], self.census.healthy[marks])
        return healthy


class Clinics:
    """Moments with the clinic as the independent unit, for the arms that a queue bears on."""

    def __init__(self, engine: Engine) -> None:
        queued = [bool(a.workup and a.workup.capacity) for a in engine.scenario.arm.values()]
        self.moments: dict[int, Moments] = {a: {} for a, q in enumerate(queued) if q or queued[0]}
        self.count = 0

    @_quiet
    def add(self, clinic: Totals) -> None:
        self.count += 1
        for arm, moments in self.moments.items():
            _add(moments, {name: as_one_unit(sums) for name, sums in clinic.moments(arm).items()})


def _add(totals: Moments, more: Mapping[str, Array]) -> None:
    for name, sums in more.items():
        totals[name] = totals[name] + sums if name in totals else sums


@_quiet
def estimates(totals: Totals, clinics: Clinics) -> Estimates:
    scenario = totals.engine.scenario
    arms = [
        {name: estimate(sums, clinics.count) for name, sums in clinics.moments[a].items()}
        if a in clinics.moments
        else {name: estimate(sums) for name, sums in totals.moments(a).items()}
        for a in range(len(scenario.arm))
    ]
    outcomes, curves = {}, {}
    for name in arms[0]:
        parts = np.array([[arm[name].value, arm[name].se, arm[name].base] for arm in arms])
        block = Block(*np.moveaxis(parts, 0, 2)[:, 0 if scenario.stratum else -1 :])
        if name.startswith(_CURVE):
            curves[name.removeprefix(_CURVE)] = block
        else:
            outcomes[name] = block
    return assemble(scenario, outcomes, curves or None, totals.rounds)
