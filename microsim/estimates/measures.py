"""From an arm's tally to the moments of each measure, by stratum, disease, stage and round."""

import numpy as np

from sojourn.microsim.clock import YEAR
from sojourn.microsim.estimates.counts import CLASS_SHAPE, OVERDIAGNOSED, Census, Tally
from sojourn.microsim.estimates.standard_errors import (
    Moments,
    contrasts,
    per_person,
    proportion,
    ratio,
)
from sojourn.microsim.records import (
    ABSENT,
    CLINICAL,
    FALSE_POSITIVE,
    FOUND,
    INCIDENTAL,
    MISSED,
    MODES,
    NEGATIVE,
    SCREEN,
    UNDIAGNOSED,
    Array,
)
from sojourn.scenarios.parts import Floats

_KIND, _STAGE, _CONTROL = (axis.ravel() for axis in np.indices(CLASS_SHAPE))
_MODE = np.where(_KIND == OVERDIAGNOSED, SCREEN, _KIND)
_DIAGNOSED = _KIND != UNDIAGNOSED
# Rows are early, late and all; columns are classes, stages, or the late cases of a pair.
_BY_CLASS = np.array([_STAGE == 0, _STAGE == 1, _STAGE >= 0], dtype=float)
_BY_STAGE = np.array([[1.0, 0], [0, 1], [1, 1]])
_BY_PAIR = np.array([[1.0, 0, 0], [0, 0, 1], [1, 1, 1]])


def measures(census: Census, tally: Tally, healthy: Array) -> Moments:
    """`healthy` counts the people whom the shortcut passed over, by stratum and rounds reached."""
    lives = census.lives.sum(axis=1)
    people = lives[:, 0]
    return (
        _cases(tally, people)
        | _deaths(tally, people)
        | _lives(tally, lives)
        | _visits(tally, healthy, people)
    )


def with_all_diseases(own: Floats, shared: Floats | float = 0.0) -> Floats:
    """Add the total over diseases, with what pairs of cases in one person add to it."""
    if own.shape[1] == 1:
        return own
    return np.concatenate([own, (own.sum(axis=1) + shared)[:, None]], axis=1)


class _Classes:
    """Sums over people of scores given to classes. Each row of scores is one stage."""

    def __init__(self, tally: Tally) -> None:
        self.counts = tally.classes.sum(axis=2).astype(float)
        self.pairs = tally.pairs + tally.pairs.transpose(0, 2, 1)

    def total(self, x: Array) -> Floats:
        return with_all_diseases(self.counts @ x.T)[..., None]

    def product(self, x: Array, y: Array) -> Floats:
        shared = ((x @ self.pairs) * y).sum(axis=-1)
        return with_all_diseases(self.counts @ (x * y).T, shared)[..., None]

    def pair(self, own: Array, control: Array) -> Floats:
        x, y = own[None].astype(float), control[None].astype(float)
        squares = self.product(x, x), self.product(x, y), self.product(y, y)
        return ratio(self.total(x), self.total(y), *squares, 0)


def _cases(tally: Tally, people: Floats) -> Moments:
    classes = _Classes(tally)

    def share(x: Array) -> Floats:
        return per_person(classes.total(x), classes.product(x, x), people)

    moments = {}
    for mode in (SCREEN, CLINICAL, INCIDENTAL):
        scores = _BY_CLASS * (mode == _MODE)
        own = (tally.classes @ scores.T).swapaxes(2, 3)
        shared = 2 * (tally.round_pairs[:, :, mode] @ _BY_PAIR.T).swapaxes(1, 2)
        rounds = per_person(with_all_diseases(own), with_all_diseases(own, shared), people)
        moments[MODES[mode]] = np.concatenate([rounds, share(scores)], axis=-1)
    late = _DIAGNOSED & (_STAGE == 1)
    return moments | {
        "diagnosed": share(_BY_CLASS * _DIAGNOSED),
        "late_stage": share(late[None].astype(float)),
        "overdiagnosed": share(_BY_CLASS * (_KIND == OVERDIAGNOSED)),
        "lead_time": _lead_time(tally, classes),
        "stage_shift": contrasts(classes.pair(late, _CONTROL == 2), people)[1],
        "excess_incidence": contrasts(classes.pair(_DIAGNOSED, _CONTROL > 0), people)[0],
    }


def _lead_time(tally: Tally, classes: _Classes) -> Floats:
    scores = _BY_CLASS * (_KIND == SCREEN)
    sums, squares = np.moveaxis(_BY_STAGE @ tally.lead, -1, 0)[..., None]
    products, pair_sums = np.moveaxis(_BY_PAIR @ tally.lead_pairs, -1, 0)[..., None]
    return ratio(
        with_all_diseases(sums) / YEAR,
        classes.total(scores),
        with_all_diseases(squares, 2 * products) / YEAR**2,
        with_all_diseases(sums, pair_sums) / YEAR,
        classes.product(scores, scores),
        classes.total(scores),
    )


def _deaths(tally: Tally, people: Floats) -> Moments:
    deaths = tally.deaths[:, :1] if tally.deaths.shape[1] == 2 else tally.deaths
    both = deaths[:, :, 1, 1, None, None]
    own, control = both + deaths[:, :, 1, 0, None, None], both + deaths[:, :, 0, 1, None, None]
    rise, fall = contrasts(ratio(own, control, own, both, control, 0), people)
    extra, everyone, squares, *_ = rise
    return {
        "disease_deaths": per_person(own, own, people),
        "mortality_reduction": fall,
        "number_needed_to_screen": ratio(everyone, -extra, everyone, -extra, squares, squares),
    }


def _lives(tally: Tally, lives: Floats) -> Moments:
    people = lives[:, 0]
    deaths, lived, squares = (lives[:, 1:] + tally.life[:, :3]).T[..., None, None, None]
    gain, gain_squares, gainers = tally.life[:, 3:].T[..., None, None, None]
    return {
        "other_deaths": per_person(deaths, deaths, people),
        "life_years": per_person(lived / YEAR, squares / YEAR**2, people),
        "life_years_gained": per_person(gain / YEAR, gain_squares / YEAR**2, people, gainers),
    }


def _visits(tally: Tally, healthy: Array, people: Floats) -> Moments:
    results, visits = tally.results.astype(float), tally.visits.astype(float)
    reached, fell_ill, left, found = tally.runs.swapaxes(0, 1)
    reached = reached + healthy
    ill = np.cumsum(fell_ill - left, axis=1)[:, :-1]
    results[..., FOUND] += found[:, 1:]
    results[..., MISSED] += ill - found[:, 1:]
    results[..., NEGATIVE] += np.cumsum(reached[:, ::-1], axis=1)[:, ::-1][:, 1:] - ill
    results[..., ABSENT] = 0
    number = np.arange(reached.shape[1])
    visits[:, 0] += reached @ np.column_stack([number, number**2, number > 0])
    # Round 0 and the total have cells too, which stay empty here.
    counts = np.pad(results, ((0, 0), (1, 1), (0, 0))).transpose(2, 0, 1)[:, :, None, None]
    moments = {
        "ppv": proportion(counts[FOUND], counts[FOUND] + counts[FALSE_POSITIVE]),
        "npv": proportion(counts[NEGATIVE], counts[NEGATIVE] + counts[MISSED]),
    }
    for k, name in enumerate(["screens", "false_positives"]):
        rounds = counts[FALSE_POSITIVE] if k else counts.sum(axis=0)
        total, squares, some = visits[:, k].T
        moments[name] = per_person(rounds, rounds, people)
        moments[name][:, :, 0, 0, -1] = per_person(total, squares, people, some)
    return moments
