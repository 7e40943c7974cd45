"""The moments of the curves, and of the work-up, straight from a block of lives.

Each case adds a step to a curve: nothing before some time, and its height from then on. The
product of two steps is a step at the later of their times, so histograms of cases, and of pairs
of cases in one person, give the moments at every point at once.
"""

from typing import NamedTuple

import numpy as np

from sojourn.microsim.clock import YEAR, ticks
from sojourn.microsim.compiled.population import Population
from sojourn.microsim.estimates.measures import with_all_diseases
from sojourn.microsim.estimates.standard_errors import Moments, contrasts, per_person, ratio
from sojourn.microsim.records import CLINICAL, SCREEN, UNDIAGNOSED, Array, Draws, Lives
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats


class _Step(NamedTuple):
    """For each case, the first point at which it counts, and for how much."""

    point: Array
    height: Array


class _Summer:
    """Sums over one block's cases, by stratum, disease and point."""

    def __init__(self, population: Population, block: Draws) -> None:
        self.shape = population.diseases.shape
        self.person = block.cases["person"].copy()
        self.stratum = block.cases["stratum"].astype(int)
        self.cell = self.stratum * self.shape[1] + block.cases["disease"]
        self.strata = block.stratum
        self.people = np.bincount(self.strata, minlength=self.shape[0]).astype(float)
        self.one = _Step(np.zeros(len(self.cell), int), np.ones(len(self.cell)))

    def moments(self, chosen: Array, x: _Step, y: _Step, points: int) -> Floats:
        """The moments of the chosen cases, with y as the base."""
        own = np.flatnonzero(chosen)
        first, second = self._pairs(own)

        def total(a: _Step) -> Floats:
            sums = _cumulative(self.cell[own], a.point[own], a.height[own], self.shape, points)
            return with_all_diseases(sums)

        def product(a: _Step, b: _Step) -> Floats:
            def over(cell: Array, i: Array, j: Array, shape: tuple[int, ...]) -> Floats:
                point, height = np.maximum(a.point[i], b.point[j]), a.height[i] * b.height[j]
                return _cumulative(cell[i], point, height, shape, points)

            shared = over(self.stratum, first, second, self.shape[:1]) if first.size else 0.0
            return with_all_diseases(over(self.cell, own, own, self.shape), shared)

        base = total(y)
        return ratio(total(x), base, product(x, x), product(x, y), product(y, y), base)

    def _pairs(self, own: Array) -> tuple[Array, Array]:
        """Every ordered pair of different cases in one person."""
        person = self.person[own]
        first, second = [own[:0]], [own[:0]]
        for gap in range(1, self.shape[1]):
            same = np.flatnonzero(person[gap:] == person[:-gap])
            if not same.size:
                break
            first += [own[same], own[same + gap]]
            second += [own[same + gap], own[same]]
        return np.concatenate(first), np.concatenate(second)

    def share(self, pair: Floats) -> Floats:
        return per_person(pair[0], pair[2], self.people)


def _cumulative(
    cell: Array, point: Array, height: Array, shape: tuple[int, ...], points: int
) -> Floats:
    size = int(np.prod(shape)) * (points + 1)
    sums = np.bincount(cell * (points + 1) + point, height, size).astype(float)
    return sums.reshape(*shape, points + 1)[..., :-1].cumsum(axis=-1)


def _fatal(cases: Array, fates: Array) -> Floats:
    return np.where(fates["stage"], cases["fatal_late"], cases["fatal_early"])


def curve_moments(
    scenario: Scenario, population: Population, block: Draws, lives: Lives, control: Lives
) -> Moments:
    """By stratum, disease, stage, would-be stage and point."""
    summer = _Summer(population, block)
    years = np.array([ticks(year) for year in scenario.curve_years])
    durations = np.array([ticks(duration) for duration in scenario.curve_durations])
    return _by_year(summer, years, block.cases, lives.fates, control.fates) | _by_duration(
        summer, durations, block.cases, lives.fates
    )


def _by_year(summer: _Summer, years: Floats, cases: Array, fates: Array, control: Array) -> Moments:
    def events(fates: Array) -> list[_Step]:
        when, diagnosed = np.searchsorted(years, fates["time"]), fates["mode"] != UNDIAGNOSED
        return [
            _Step(when, 1.0 * diagnosed),
            _Step(when, 1.0 * diagnosed * fates["stage"]),
            _Step(np.searchsorted(years, _fatal(cases, fates)), 1.0 * fates["killed"]),
            _Step(when, 1.0 * (fates["mode"] == SCREEN) * ~cases["presents"]),
        ]

    diagnosed, late, deaths, overdiagnosed = (
        summer.moments(x.height + y.height, x, y, len(years))[:, :, :, None, None]
        for x, y in zip(events(fates), events(control), strict=True)
    )
    return {
        "diagnosed": summer.share(diagnosed),
        "late_stage": summer.share(late),
        "overdiagnosed": summer.share(overdiagnosed),
        "disease_deaths": summer.share(deaths),
        "excess_incidence": contrasts(diagnosed, summer.people)[0],
        "stage_shift": contrasts(late, summer.people)[1],
        "mortality_reduction": contrasts(deaths, summer.people)[1],
    }


def _by_duration(summer: _Summer, durations: Floats, cases: Array, fates: Array) -> Moments:
    one, mode = summer.one, fates["mode"]
    stages = [fates["stage"] == 0, fates["stage"] == 1, True]
    would = [cases["late"] == np.inf, cases["late"] < np.inf, True]

    def split(chosen: Array, x: _Step, points: int, would_present: bool = False) -> Floats:
        inner = would if would_present else would[-1:]
        parts = [[summer.moments(chosen & s & w, x, one, points) for w in inner] for s in stages]
        return np.moveaxis(np.array(parts), (0, 1), (3, 4))

    def within(time: Floats) -> _Step:
        return _Step(np.searchsorted(durations, time), one.height)

    moments = {}
    sojourn, early = cases["clinical"] - cases["onset"], (mode == SCREEN) & cases["presents"]
    for name, chosen, time in [
        ("lead_time", early, cases["clinical"] - fates["time"]),
        ("screen_detected_sojourn", early, sojourn),
        ("clinical_sojourn", mode == CLINICAL, sojourn),
    ]:
        by_both = name != "clinical_sojourn"
        moments[f"{name}_cdf"] = split(chosen, within(time), len(durations), by_both)
        moments[f"{name}_mean"] = split(chosen, _Step(one.point, time / YEAR), 1, by_both)
    dying = within(_fatal(cases, fates) - fates["time"])
    for name, chosen in [
        ("survival", (mode == SCREEN) | (mode == CLINICAL)),
        ("screen_detected_survival", mode == SCREEN),
        ("clinical_survival", mode == CLINICAL),
    ]:
        x, y, xx, xy, yy, base = split(chosen, dying, len(durations))
        moments[name] = ratio(y - x, y, yy - 2 * xy + xx, yy - xy, yy, base)
    return moments


def workup_moments(population: Population, block: Draws, lives: Lives) -> Moments:
    """By stratum, disease, stage and round."""
    summer = _Summer(population, block)
    count = np.zeros(len(block.key)) if lives.workups is None else lives.workups
    waited = np.zeros(len(block.key)) if lives.waited is None else lives.waited / YEAR

    def total(values: Array) -> Array:
        return np.bincount(summer.strata, values, len(summer.people)).reshape(-1, 1, 1, 1) * 1.0

    sums = (waited, count, waited**2, waited * count, count**2, waited > 0)
    progressed = summer.moments(lives.fates["progressed"], summer.one, summer.one, 1)
    return {
        "workups": per_person(total(count), total(count**2), summer.people, total(count > 0)),
        "wait": ratio(*map(total, sums)),
        "progressed_waiting": summer.share(progressed[..., None]),
    }
