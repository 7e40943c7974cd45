"""A scenario's people and diseases, as the flat arrays that compiled code reads."""

from typing import NamedTuple

import numpy as np

from sojourn.microsim.clock import ticks
from sojourn.microsim.quantiles import Shelf, Tables, steps
from sojourn.microsim.randomness import disease_stream
from sojourn.microsim.records import Array, record
from sojourn.scenarios.model.scenario import Cohort, Scenario

CALENDAR_CELLS = 2048

_COHORT = record(
    entry="f8",
    alive="f8",  # the probability of living to entry
    scale="f8",  # cells of the calendar's guide in a tick
    calendar="u4",
    mortality="u4",
    stratum="u4",
    diseases="u4",
)
_DISEASE = record(
    indolent="f8",
    onset="u4",
    early_to_late="u4",
    early_to_clinical="u4",
    late_to_clinical="u4",
    early_survival="u4",
    late_survival="u4",
    kills="?",
)


class Population(NamedTuple):
    """Cohorts, their diseases and their calendars.

    A calendar holds the times at which any arm screens a cohort, and then infinity. A time's
    *mark* is the place in `marks` of the first of these that is not before it. It is found once,
    and tells every arm how many of its rounds have passed.
    """

    tables: Tables
    cohorts: Array
    diseases: Array  # by stratum and disease
    streams: Array  # by disease
    spared: Array  # by disease and cohort: no draw below this brings onset within follow-up
    marks: Array
    guide: Array  # by calendar and cell
    cohort_table: int
    follow_up: float
    kills: bool
    incidental: bool


def strata(scenario: Scenario) -> list[str]:
    return list(scenario.stratum) or ["all"]


def prepare_population(scenario: Scenario) -> Population:
    shelf = Shelf()
    shares = np.cumsum([0.0, *(cohort.share for cohort in scenario.cohorts[:-1])])
    cohort_table = shelf.add(steps(shares, np.arange(len(shares), dtype=float)))
    names = strata(scenario)
    cohorts = np.zeros(len(scenario.cohorts), _COHORT)
    cohorts["stratum"] = [names.index(cohort.stratum) for cohort in scenario.cohorts]
    cohorts["entry"] = [ticks(cohort.entry_age) for cohort in scenario.cohorts]
    diseases = np.zeros((len(names), len(scenario.diseases)), _DISEASE)
    spared = np.full((len(scenario.diseases), len(cohorts)), 2.0)
    for s in range(len(names)):
        own = np.flatnonzero(cohorts["stratum"] == s)
        ages = np.array([scenario.cohorts[c].entry_age for c in own])
        first = scenario.cohorts[own[0]]
        cohorts["alive"][own] = alive = first.mortality.sf(ages)
        cohorts["mortality"][own] = shelf.add_time(first.mortality, float(alive.min()))
        cohorts["diseases"][own] = len(first.diseases)
        for name, history in first.diseases.items():
            d = scenario.diseases.index(name)
            stages = (history.early_to_late, history.early_to_clinical, history.late_to_clinical)
            tables = map(shelf.add_time, (history.onset, *stages, *history.survival))
            diseases[s, d] = (history.indolent, *tables, history.kills)
            # The margins leave every close call to the table.
            spared[d, own] = history.onset.sf(ages + scenario.follow_up + 1e-4) - 1e-9
    marks, guide = _calendars(scenario.cohorts, cohorts)
    return Population(
        shelf.packed(),
        cohorts,
        diseases,
        np.array([disease_stream(name) for name in scenario.diseases], dtype=np.uint64),
        spared,
        marks,
        guide,
        cohort_table,
        ticks(scenario.follow_up),
        scenario.has_deaths,
        any(any(arm.incidental_rates) for arm in scenario.arm.values()),
    )


def _calendars(cohorts: tuple[Cohort, ...], records: Array) -> tuple[Array, Array]:
    """The marks and their guide. Cohorts of a stratum that are screened alike share a calendar."""
    numbers: dict[tuple[str, frozenset[float]], int] = {}
    marks: list[float] = []
    guide: list[Array] = []
    for cohort, own in zip(cohorts, records, strict=True):
        years = frozenset(visit.time for visits in cohort.visits.values() for visit in visits)
        own["scale"] = scale = (CALENDAR_CELLS - 1) / max(ticks(max(years, default=0.0)), 1.0)
        own["calendar"] = numbers.setdefault((cohort.stratum, years), len(numbers))
        if len(guide) < len(numbers):
            times = np.unique([ticks(time) for time in years])
            cells = np.searchsorted(np.floor(times * scale), np.arange(CALENDAR_CELLS + 1))
            guide.append(len(marks) + cells)
            marks += [*times, np.inf]
    return np.array(marks), np.array(guide, dtype=np.uint32)


def calendar_of(population: Population, cohort: int) -> slice:
    """The marks of one cohort."""
    guide = population.guide[population.cohorts[cohort]["calendar"]]
    return slice(int(guide[0]), int(guide[-1]) + 1)
