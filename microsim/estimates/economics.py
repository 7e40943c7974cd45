"""Each person's discounted costs and QALYs, and their moments, paired with the first arm.

`scenarios/model/economics.py` has the definitions, and `compiled/prices.py` the annuities that
give their integrals in closed form. An axis of length 2 holds money, and then QALYs.
"""

import math

import numpy as np

from sojourn.microsim.clock import YEAR
from sojourn.microsim.compiled.compiler import kernel, step
from sojourn.microsim.compiled.population import Population
from sojourn.microsim.compiled.prices import PriceList, Treatment, Utilities
from sojourn.microsim.estimates.standard_errors import Moments, per_person, ratio
from sojourn.microsim.records import UNDIAGNOSED, Array, Draws, Lives
from sojourn.scenarios.parts import Floats

# A person's account: money spent, QALYs lost, discounted years alive, and those years' QALYs.
_COST, _LOSS, _YEARS, _WORTH = range(4)
_SUMS = 15


def new_sums(arms: int, population: Population) -> Array:
    """By arm and stratum, what `economic_moments` reads."""
    return np.zeros((arms, population.shape[0], _SUMS))


class Accounts:
    """The accounts of one block of people, arm by arm."""

    def __init__(self, prices: PriceList, population: Population, block: Draws) -> None:
        self._prices, self._population, self._block = prices, population, block
        self._unharmed, self._first, self._other = np.empty((3, 4, len(block.key)))
        self._life = (prices.utilities, prices.rates, population.cohorts, population.follow_up)
        _value_lives(*self._life, block.cohort, block.other_death, self._unharmed)

    def add(self, arm: int, lives: Lives, sums: Array) -> None:
        """Add the lives in one arm to its sums. The first arm comes first."""
        prices, block = self._prices, self._block
        accounts, visits = self._other if arm else self._first, prices.arms[arm]
        accounts[:_YEARS], accounts[_YEARS:] = 0.0, self._unharmed[_YEARS:]
        if lives.times is not None:
            weights = np.exp(-prices.rates * (lives.times[..., None] / YEAR))
            accounts[:_YEARS] = (visits.undiscounted[lives.results] * weights).sum(axis=0).T
        elif not lives.shortcut:
            _pay_results(visits.by_result, block.cohort, lives.results, accounts)
        elif len(lives.results):
            people = (block.cohort, block.death_mark, lives.cases, lives.fates)
            _pay_rounds(visits.so_far, visits.offered, *people, accounts)
        if len(lives.removals):
            _pay_removals(prices.treatment, prices.rates, lives.cases, lives.removals, accounts)
        _pay_cases(prices.treatment, *self._life, lives.cases, lives.fates, accounts)
        _add_accounts(block.stratum, accounts, self._first, sums)


def economic_moments(sums: Floats, people: Floats, willingness_to_pay: float | None) -> Moments:
    """By stratum, disease, stage and round."""
    cost, qalys, years, dearer, better, (product, differ) = np.split(
        sums.T[..., None, None, None], [3, 5, 7, 10, 13]
    )
    moments = {
        "cost": per_person(cost[0], cost[1], people, cost[2]),
        "qalys": per_person(qalys[0], qalys[1], people),
        "discounted_life_years": per_person(years[0], years[1], people),
        "incremental_cost": per_person(dearer[0], dearer[1], people, dearer[2]),
        "qalys_gained": per_person(better[0], better[1], people, better[2]),
        "icer": ratio(dearer[0], better[0], dearer[1], product, better[1], better[2]),
    }
    if (worth := willingness_to_pay) is not None:
        squares = worth**2 * better[1] - 2 * worth * product + dearer[1]
        moments["net_benefit"] = per_person(worth * better[0] - dearer[0], squares, people, differ)
    return moments


@step
def _annuity(rate: float, years: float) -> float:
    if rate == 0:
        return years
    # `exp` is the quicker, but would lose the digits of a small product.
    product = rate * years
    return (1 - math.exp(-product) if product > 1e-3 else -math.expm1(-product)) / rate


@step
def _value_life(
    utilities: Utilities, rate: float, entry: float, cohort: int, end: float
) -> tuple[float, float]:
    """The discounted years and QALYs from entry to `end`."""
    age, years = entry + end, _annuity(rate, end / YEAR)
    place = utilities.guide[np.uint32(min(age / YEAR, len(utilities.guide) - 1))]
    while utilities.ages[place] < age:
        place = np.uint32(place + 1)
    return years, utilities.offsets[cohort, place] + utilities.values[place] * years


@kernel
def _value_lives(
    utilities: Utilities,
    rates: Array,
    cohorts: Array,
    follow_up: float,
    cohort: Array,
    other_death: Array,
    accounts: Array,
) -> None:
    for p in range(len(cohort)):
        entry, end = cohorts[cohort[p]].entry, min(other_death[p], follow_up)
        years, worth = _value_life(utilities, rates[1], entry, cohort[p], end)
        accounts[_YEARS, p], accounts[_WORTH, p] = years, worth


@kernel
def _pay_results(prices: Array, cohort: Array, results: Array, accounts: Array) -> None:
    for r in range(len(results)):
        for p in range(len(cohort)):
            c, result = cohort[p], results[r, p]
            money, qalys = prices[r, c, result, 0], prices[r, c, result, 1]
            accounts[_COST, p] += money
            accounts[_LOSS, p] += qalys


@kernel
def _pay_rounds(
    so_far: Array,
    offered: Array,
    cohort: Array,
    death_mark: Array,
    cases: Array,
    fates: Array,
    accounts: Array,
) -> None:
    """What `_pay_results` gives, where everyone attends each round that reaches them."""
    for p in range(len(cohort)):
        c, reach = cohort[p], offered[death_mark[p]]
        accounts[_COST, p], accounts[_LOSS, p] = so_far[c, reach, 0], so_far[c, reach, 1]
    for k in range(len(cases)):
        p, c, reach = cases[k].person, cases[k].cohort, fates[k].reach
        accounts[_COST, p], accounts[_LOSS, p] = so_far[c, reach, 0], so_far[c, reach, 1]


@kernel
def _pay_removals(
    prices: Treatment, rates: Array, cases: Array, removals: Array, accounts: Array
) -> None:
    for k in range(len(removals)):
        removal = removals[k]
        for side in range(2):
            weight = math.exp(-rates[side] * (removal.time / YEAR))
            accounts[side, cases[removal.case].person] += (
                prices.removal[removal.state, side] * weight
            )


@kernel
def _pay_cases(
    prices: Treatment,
    utilities: Utilities,
    rates: Array,
    cohorts: Array,
    follow_up: float,
    cases: Array,
    fates: Array,
    accounts: Array,
) -> None:
    for k in range(len(cases)):
        case, fate = cases[k], fates[k]
        if fate.mode == UNDIAGNOSED:
            continue
        p, first, end = case.person, k - np.int64(case.place), min(case.other_death, follow_up)
        for other in range(first, first + np.int64(case.count)):
            end = fates[other].fatal if fates[other].killed else end
        since = (end - fate.time) / YEAR
        year = np.uint32(min(since, prices.yearly.shape[1] - 1))
        weight = annuity = 0.0
        for side in range(2):
            rate, state = rates[side], fate.state
            if side == 0 or rate != rates[0]:
                weight, annuity = math.exp(-rate * (fate.time / YEAR)), _annuity(rate, since)
            flow = (
                prices.yearly[state, year, side, 0] + prices.yearly[state, year, side, 1] * annuity
            )
            # 1 - rate * annuity is the weight of the end against that of the diagnosis.
            death = prices.death[state, side] * fate.killed * (1 - rate * annuity)
            accounts[side, p] += weight * (prices.diagnosis[state, side] + flow + death)
        if fate.killed:
            entry = cohorts[case.cohort].entry
            years, worth = _value_life(utilities, rates[1], entry, case.cohort, end)
            accounts[_YEARS, p], accounts[_WORTH, p] = years, worth


@kernel
def _add_accounts(stratum: Array, accounts: Array, first: Array, sums: Array) -> None:
    for p in range(len(stratum)):
        s, cost, years = stratum[p], accounts[_COST, p], accounts[_YEARS, p]
        qalys = accounts[_WORTH, p] - accounts[_LOSS, p]
        dearer, better = cost - first[_COST, p], qalys - (first[_WORTH, p] - first[_LOSS, p])
        terms = (
            *(cost, cost * cost, 1.0 * (cost != 0)),
            *(qalys, qalys * qalys, years, years * years),
            *(dearer, dearer * dearer, 1.0 * (dearer != 0)),
            *(better, better * better, 1.0 * (better != 0)),
            *(dearer * better, 1.0 * ((dearer != 0) | (better != 0))),
        )
        for k in range(_SUMS):
            sums[s, k] += terms[k]
