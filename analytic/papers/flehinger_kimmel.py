"""Flehinger and Kimmel (1987), Biometrics 43: 127-144. Susceptibility, two stages and cure.

Early cancer has no symptoms, and symptoms mean death at once. As in the paper, probabilities are
not conditioned on being free of symptoms at entry, and only `mortality_by` allows for other deaths.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from sojourn.analytic.papers._quadrature import integrate, landmarks, together
from sojourn.analytic.papers._setting import Continuous, PaperModel, Setting, one_stage, ratio
from sojourn.analytic.papers._setting import years as _years
from sojourn.scenarios.distributions import Trapezoid
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.arms import Times
from sojourn.scenarios.model.history import NEVER
from sojourn.scenarios.parts import Floats, Positive, Probability, Years

__all__ = ["Counts", "Model", "Ratios", "expected_counts", "ratios"]


class Model(PaperModel):
    """One person, who enters at `entry_age` and is screened at `screens` years after it.

    The paper's symbols: `susceptible` rho, `earliest_onset` R, `alpha`, `mean_early` mu1,
    `mean_late` mu2, `sensitivity` p1, `cure` c1, `entry_age` t; `mortality`, on age, gives H_t.
    """

    susceptible: Probability = 1.0
    earliest_onset: Years = 40.0
    latest_onset: Years = 80.0
    alpha: Probability = 0.0
    mean_early: Positive
    mean_late: Positive
    sensitivity: Probability
    cure: Probability = 0.0
    entry_age: Years = 45.0
    screens: Times = ()
    mortality: Continuous = NEVER

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.latest_onset <= self.earliest_onset:
            raise ValueError("latest_onset must come after earliest_onset")
        return self

    @classmethod
    def _from_setting(cls, setting: Setting) -> Self:
        history = setting.history
        onset, (early, late) = history.onset, history.survival
        if not isinstance(onset, Trapezoid):
            setting.refuse("an onset that is not a trapezoid, or a risk other than 1")
        if history.early_to_clinical.ever:
            setting.refuse("early_to_clinical")
        if late.atom != 0 or late.ever < 1 or (early.ever and early.atom != 0):
            setting.refuse("any survival but a fixed time of 0, with no cure in the late stage")
        rates = setting.rate("early_to_late"), setting.rate("late_to_clinical")
        if not all(rates):
            setting.refuse("a stage that never ends")
        return cls(
            susceptible=onset.fraction,
            earliest_onset=onset.start + onset.shift,
            latest_onset=onset.end + onset.shift,
            alpha=onset.alpha,
            mean_early=1 / rates[0],
            mean_late=1 / rates[1],
            sensitivity=setting.constant_sensitivity(0),
            cure=1 - early.ever,
            entry_age=setting.entry_age,
            screens=tuple(age - setting.entry_age for age in setting.screens),
            mortality=setting.mortality,
        )

    def onset_density(self, age: ArrayLike) -> Floats:
        """f0, the trapezoidal density of the age at onset among the susceptible."""
        ages = _years(age, "age")
        inside = (ages >= self.earliest_onset) & (ages <= self.latest_onset)
        return np.where(inside, self._line(ages), 0.0)

    def _line(self, age: Floats) -> Floats:
        width = self.latest_onset - self.earliest_onset
        return 2 * self.alpha / width + self._slope * (age - self.earliest_onset)

    @property
    def _slope(self) -> float:
        return 2 * (1 - 2 * self.alpha) / (self.latest_onset - self.earliest_onset) ** 2

    def still_early(self) -> Floats:
        """P_jk (2.2), at `[j - 1, k - 1]`: onset between screens j - 1 and j, early at screen k.

        It is for a susceptible person. Cutting the interval to the range of onset extends the
        closed form to screens outside that range.
        """
        from scipy.special import gammainc

        ages, mean = self.entry_age + np.array(self.screens), self.mean_early
        edges = np.clip(np.r_[0.0, ages], self.earliest_onset, self.latest_onset)
        end, span = edges[1:], np.diff(edges) / mean
        # The printed exponentials, regrouped about t_j so that none overflows or cancels.
        at_end = mean * (
            -self._line(end) * np.expm1(-span) - self._slope * mean * gammainc(2, span)
        )
        lasting = np.exp(-np.maximum(ages - end[:, None], 0) / mean)
        return np.asarray(np.triu(at_end[:, None] * lasting))

    @cached_property
    def _found(self) -> Floats:
        """The terms of 2.1, by j and k, times rho."""
        order = np.arange(len(self.screens))
        missed = (1 - self.sensitivity) ** np.maximum(order - order[:, None], 0)
        return np.asarray(self.susceptible * self.still_early() * missed * self.sensitivity)

    def detected_early(self) -> Floats:
        """E_k (2.1): early cancer is first found at each screen."""
        return np.asarray(self._found.sum(axis=0))

    def visible_in_retrospect(self) -> Floats:
        """R_k (2.3): early cancer is found at each screen, and was missed at the one before."""
        return np.asarray(np.triu(self._found, 1).sum(axis=0))

    def _both_stages(self, time: Floats) -> Floats:
        """The density of the two stages' sum, in a form that holds at and near equal means."""
        from scipy.special import exprel

        slow, fast = sorted((1 / self.mean_early, 1 / self.mean_late))
        return np.asarray(slow * fast * time * np.exp(-slow * time) * exprel((slow - fast) * time))

    def _both_ended(self, time: Floats) -> Floats:
        return -np.expm1(-time / self.mean_early) - self.mean_late * self._both_stages(time)

    def survival_density(self, years: ArrayLike, stage: str) -> Floats:
        """g1 (2.4) or g2 (2.5): the density of death from the cancer, `years` after detection."""
        time = _years(years, "years")
        if one_stage(stage) == 0:
            return (1 - self.cure) * self._both_stages(time)
        return np.asarray(np.exp(-time / self.mean_late) / self.mean_late)

    def survival(self, years: ArrayLike, stage: str) -> Floats:
        """1 - G1 or 1 - G2: the cancer has not killed within `years` of detection."""
        time = _years(years, "years")
        if one_stage(stage) == 0:
            uncured = np.exp(-time / self.mean_early) + self.mean_late * self._both_stages(time)
            return np.asarray(self.cure + (1 - self.cure) * uncured)
        return np.asarray(np.exp(-time / self.mean_late))

    def _unscreened(self, age: Floats, cumulative: bool) -> Floats:
        """rho (F0 * F1 * F2) at an age, or its density."""
        kernel = self._both_ended if cumulative else self._both_stages
        return self.susceptible * integrate(
            lambda since, at: self._line(at - since) * kernel(since),
            np.maximum(age - self.latest_onset, 0),
            age - self.earliest_onset,
            [5 * self.mean_early, 5 * self.mean_late],
            [age],
        )

    def net_mortality_by(self, years: ArrayLike) -> Floats:
        """phi_t (2.7): death from the cancer within `years` of entry, other causes set aside."""
        time = _years(years, "years")
        start = np.array(self.entry_age)
        unscreened = self._unscreened(start + time, True) - self._unscreened(start, True)
        since = np.maximum(time[..., None] - np.array(self.screens), 0)
        return unscreened - self.cure * self._both_ended(since) @ self.detected_early()

    def mortality_by(self, years: ArrayLike) -> Floats:
        """psi_t (2.6): death from the cancer within `years` of entry, before any other death."""
        if not self.mortality.ever:
            return self.net_mortality_by(years)
        start, found = self.entry_age, self.detected_early()
        at_entry = self.mortality.cumulative_hazard(start)

        def dying(time: Floats) -> Floats:
            since = np.maximum(time[..., None] - np.array(self.screens), 0)
            density = self._unscreened(start + time, False)
            density -= self.cure * self._both_stages(since) @ found
            return density * np.exp(at_entry - self.mortality.cumulative_hazard(start + time))

        ages = together(landmarks(self.mortality), [self.earliest_onset, self.latest_onset])
        return integrate(dying, 0, _years(years, "years"), together(self.screens, ages - start))


class Counts(NamedTuple):
    """Early cases: X1 `first`, X2 `visible`, Z1 `detected` and Z2 `reexamined`."""

    first: float
    visible: float
    detected: float
    reexamined: float


class Ratios(NamedTuple):
    """The large-sample mean and covariance of (X1 / Z1, X2 / Z2), and that of the `Counts`."""

    mean: Floats
    covariance: Floats
    counts_covariance: Floats


def _cases(
    model: Model, people: ArrayLike, first: int, share: float, ages: Mapping[float, float] | None
) -> tuple[Floats, Floats]:
    """The expected cases at each screen, N E_k and N R_k, over the entry ages."""
    size, rounds = _years(people, "people"), len(model.screens)
    if size.shape not in ((), (rounds,)):
        raise InputError(f"people: give one number, or one for each of the {rounds} screens")
    if first not in range(1, rounds + 1):
        raise InputError(f"first_screens: is {first}; write a whole number from 1 to {rounds}")
    if not 0 <= share <= 1:
        raise InputError(f"reexamined: is {share:g}, but a share lies between 0 and 1")
    ages = {model.entry_age: 1.0} if ages is None else ages
    weights = _years(list(ages.values()), "entry_ages")
    weights = ratio(weights, weights.sum(), "no entry age has any weight")
    models = [model.changed(entry_age=age) for age in ages]
    return (
        size * (weights @ [own.detected_early() for own in models]),
        size * (weights @ [own.visible_in_retrospect() for own in models]),
    )


def expected_counts(
    model: Model,
    people: ArrayLike,
    *,
    first_screens: int,
    reexamined: float,
    entry_ages: Mapping[float, float] | None = None,
) -> Counts:
    """The expectations 4.1 and 4.2.

    `people` is N, or N_k for each screen; `first_screens` is K1; `reexamined` is s; `entry_ages`
    gives q as a weight for each age, in place of the model's one entry age.
    """
    found, visible = _cases(model, people, first_screens, reexamined, entry_ages)
    return Counts(
        float(found[: int(first_screens)].sum()),
        reexamined * float(visible.sum()),
        float(found.sum()),
        reexamined * float(found[1:].sum()),
    )


def ratios(
    model: Model,
    people: float,
    *,
    first_screens: int,
    reexamined: float,
    entry_ages: Mapping[float, float] | None = None,
) -> Ratios:
    """The appendix's theorem, for N `people` offered every screen: Q / N, and N A (A.1)."""
    found, visible = _cases(model, 1, first_screens, reexamined, entry_ages)
    first = int(first_screens)
    beta1, gamma1 = found.sum(), found[:first].sum()
    beta2, gamma2 = reexamined * found[1:].sum(), reexamined * visible.sum()
    gamma12, delta12 = reexamined * visible[:first].sum(), reexamined * found[1:first].sum()
    lacking = "nobody is expected to have an early cancer found and reexamined"
    ratio(1, _years(people, "people") * beta2, lacking)
    chances = np.array([gamma1, gamma2, beta1, beta2])
    both = np.array(
        [
            [gamma1, gamma12, gamma1, delta12],
            [gamma12, gamma2, gamma2, gamma2],
            [gamma1, gamma2, beta1, beta2],
            [delta12, gamma2, beta2, beta2],
        ]
    )
    a = both - np.outer(chances, chances)
    b = np.array([[1 / beta1, 0, -gamma1 / beta1**2, 0], [0, 1 / beta2, 0, -gamma2 / beta2**2]])
    return Ratios(chances[:2] / chances[2:], b @ a @ b.T / people, people * a)
