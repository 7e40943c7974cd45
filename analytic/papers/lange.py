"""Lange, Gogebakan, Gulati and Etzioni (2023). A latent Markov chain, and the stage shift.

As in the paper there is no death, and a trial enrols those undiagnosed at its first screen.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from sojourn.analytic.papers._setting import PaperModel, Setting, ratio, stages
from sojourn.analytic.papers._setting import years as _years
from sojourn.scenarios import limits
from sojourn.scenarios.distributions import Exponential, Hypoexponential
from sojourn.scenarios.distributions.phases import occupancy
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.arms import Times
from sojourn.scenarios.parts import Floats, NonNegative, Positive, Probability, Years, sized

__all__ = ["LateCases", "Model", "Rates", "Sojourns", "pooled_sensitivity", "rates", "two_stages"]

# The last four states of the chain, after the phases of onset.
_EARLY, _LATE, _EARLY_CLINICAL, _LATE_CLINICAL = range(-4, 0)


class Sojourns(NamedTuple):
    """Mean sojourn times: `overall` (OMST), `early` (EMST) and `late` (LMST)."""

    overall: float
    early: float
    late: float


class Rates(NamedTuple):
    """lambda23, lambda24 and lambda35."""

    early_to_late: float
    early_to_clinical: float
    late_to_clinical: float


class LateCases(NamedTuple):
    """For each screen and the interval after it: C_D `control`, S_D `detected`, J_D `interval`."""

    control: Floats
    detected: Floats
    interval: Floats


class Model(PaperModel):
    """`onset_rates` is theta; `screens` are the ages a_1 to a_n, and `end` is a_(n+1)."""

    onset_rates: Annotated[tuple[Positive, ...], sized(1, limits.PHASES)]
    early_to_late: NonNegative
    early_to_clinical: NonNegative
    late_to_clinical: Positive
    screens: Times = ()
    end: Years | None = None
    sensitivity_early: Probability = 1.0
    sensitivity_late: Probability = 1.0

    @model_validator(mode="after")
    def _within_the_paper(self) -> Self:
        if not self.early_to_late + self.early_to_clinical:
            raise ValueError("the early stage never ends; give a rate out of it")
        if self.screens and (self.end is None or self.end < self.screens[-1]):
            raise ValueError("give end, an age from the last screen on (in a scenario, follow_up)")
        return self

    @classmethod
    def _from_setting(cls, setting: Setting) -> Self:
        onset = setting.history.onset
        if isinstance(onset, Exponential):
            onset = Hypoexponential(rates=(setting.rate("onset"),))
        if not isinstance(onset, Hypoexponential) or onset.shift or onset.fraction < 1:
            setting.refuse("an onset that is not plainly hypoexponential, or a risk other than 1")
        if setting.screens and setting.screens[0] != setting.entry_age:
            setting.refuse("a first screen after entry")
        return cls(
            onset_rates=onset.rates,
            early_to_late=setting.rate("early_to_late"),
            early_to_clinical=setting.rate("early_to_clinical"),
            late_to_clinical=setting.rate("late_to_clinical"),
            screens=setting.screens,
            end=setting.end if setting.end < math.inf else None,
            sensitivity_early=setting.constant_sensitivity(0),
            sensitivity_late=setting.constant_sensitivity(1),
        )

    def sojourns(self) -> Sojourns:
        """OMST, EMST and LMST (Section 2.1). `rates` goes the other way."""
        early, late = 1 / (self.early_to_late + self.early_to_clinical), 1 / self.late_to_clinical
        return Sojourns(early + self.early_to_late * early * late, early, late)

    def intensities(self) -> Floats:
        """Lambda (S-1.3): the phases of onset, then states 2, 3, 4 and 5."""
        matrix = np.diag([*self.onset_rates, self.early_to_late, 0.0, 0.0], 1)
        matrix[_EARLY, _EARLY_CLINICAL] = self.early_to_clinical
        matrix[_LATE, _LATE_CLINICAL] = self.late_to_clinical
        return np.asarray(matrix - np.diag(matrix.sum(axis=1)))

    def _latent(self, age: ArrayLike) -> Floats:
        ages = _years(age, "age")
        return occupancy(self.intensities(), ages.ravel()).reshape(*ages.shape, -1)

    def states(self, age: ArrayLike) -> Floats:
        """The probabilities of states 1 to 5, along the last axis, with no screening."""
        latent = self._latent(age)
        healthy = latent[..., :_EARLY].sum(axis=-1, keepdims=True)
        return np.concatenate([healthy, latent[..., _EARLY:]], axis=-1)

    def density(self, age: ArrayLike, stage: str = "all") -> Floats:
        """f4 or f5 (S-1.2): clinical diagnosis in a stage."""
        flows = self._latent(age)[..., _EARLY:_EARLY_CLINICAL]
        flows = flows * [self.early_to_clinical, self.late_to_clinical]
        return np.asarray(flows[..., stages(stage)].sum(axis=-1))

    def hazard(self, age: ArrayLike, stage: str = "all") -> Floats:
        """h4 or h5: the cause-specific hazard of clinical diagnosis."""
        undiagnosed = self.states(age)[..., :3].sum(axis=-1)
        return ratio(self.density(age, stage), undiagnosed, "nobody is undiagnosed at that age")

    @cached_property
    def _chain(self) -> tuple[Floats, list[Floats], Floats]:
        """pi, the transition matrix of each interval, and the emission matrix E (S-2.3.2)."""
        if not self.screens or self.end is None:
            raise InputError("this model has no screens; choose a screened arm, or give screens")
        start = self._latent(self.screens[0])
        start[_EARLY_CLINICAL:] = 0
        start = ratio(start, start.sum(), "nobody is undiagnosed at the first screen")
        gaps, intensities = np.diff([*self.screens, self.end]), self.intensities()
        steps = np.tile(np.eye(len(start)), (len(gaps), 1, 1))
        for state in range(len(start) + _EARLY_CLINICAL):
            steps[:, state, state:] = occupancy(intensities[state:, state:], gaps)
        seen = [self.sensitivity_early, self.sensitivity_late, 1.0, 1.0]
        emission = np.zeros((len(start), 5))
        emission[_EARLY:, 1:] = np.diag(seen)
        emission[:, 0] = 1 - emission.sum(axis=1)
        return start, list(steps), emission

    def probability(self, observed: Sequence[int]) -> float:
        """Equation S1: of seeing these states, 1 to 5, at the first few of a_1 to a_(n+1)."""
        forward, steps, emission = self._chain
        if not 1 <= len(observed) <= len(steps) + 1 or not set(observed) <= {1, 2, 3, 4, 5}:
            raise InputError(f"observed: list 1 to {len(steps) + 1} states, each from 1 to 5")
        forward = forward * emission[:, int(observed[0]) - 1]
        for step, state in zip(steps, observed[1:], strict=False):
            forward = forward @ step * emission[:, int(state) - 1]
        return float(forward.sum())

    def late_cases(self) -> LateCases:
        """C_D, S_D and J_D (S-2.3), by the forward recursion."""
        start, steps, emission = self._chain
        control, screened, rows = start, start, []
        for step in steps:
            found = screened @ emission[:, 2]
            control, screened = control @ step, screened * emission[:, 0] @ step
            rows.append((control[_LATE_CLINICAL], found, screened[_LATE_CLINICAL]))
            control[_EARLY_CLINICAL:] = 0
        return LateCases(*np.array(rows).T)

    def interval_stage_shift(self) -> Floats:
        """S-2.1: for each screen and the interval after it."""
        control, detected, interval = self.late_cases()
        return 1 - ratio(detected + interval, control, "an interval has no late cases unscreened")

    def stage_shift(self) -> float:
        """S-2.2: cumulative, at `end`."""
        control, detected, interval = (cases.sum() for cases in self.late_cases())
        return float(1 - ratio(detected + interval, control, "there are no late cases unscreened"))


def rates(
    overall: float, late: float, *, early: float | None = None, early_to_late: float | None = None
) -> Rates:
    """The rates that give an OMST and an LMST, with either the EMST or lambda23 (S-1.4)."""
    if not (0 < overall < math.inf and 0 < late < math.inf):
        raise InputError("the mean sojourn times overall and late must be numbers above 0")
    if early is not None and early_to_late is None:
        if not max(overall - late, 0) < early * (1 + 1e-12) <= overall * (1 + 2e-12):
            raise InputError(f"early: is {early:g}; it lies between overall - late and overall")
        early_to_late = max(overall - early, 0) / late / early
    elif early is not None or early_to_late is None:
        raise InputError("give exactly one of early and early_to_late")
    to_clinical = (1 + early_to_late * late) / overall - early_to_late
    if not (early_to_late >= 0 and to_clinical >= -1e-9 * early_to_late):
        raise InputError(
            f"early_to_late: is {early_to_late:g}; it lies from 0 to 1 / (overall - late)"
        )
    return Rates(early_to_late, max(to_clinical, 0.0), 1 / late)


def two_stages(means: ArrayLike, progressing: ArrayLike, *, early_stages: int) -> Sojourns:
    """S-3.2: the sojourn times of a chain of stages, of which the first `early_stages` are early.

    `means` has each stage's mean time, and `progressing` the chance of going on to the next.
    """
    time, onward = _years(means, "means"), _years(progressing, "progressing")
    if time.ndim != 1 or onward.shape != (len(time) - 1,) or np.any(onward > 1):
        raise InputError("progressing: give a probability for each stage but the last")
    if early_stages not in range(1, len(time)):
        raise InputError(f"early_stages: is {early_stages}; write 1 to {len(time) - 1}")
    first_late = int(early_stages)
    spent = time * np.cumprod(np.r_[1, onward])
    late = time[first_late:] @ np.cumprod(np.r_[1, onward[first_late:]])
    return Sojourns(float(spent.sum()), float(spent[:first_late].sum()), float(late))


def pooled_sensitivity(sensitivities: ArrayLike, shares: ArrayLike) -> float:
    """S-3.1: the mean over stages or histologies, weighted by their shares of the diagnoses."""
    values, weights = _years(sensitivities, "sensitivities"), _years(shares, "shares")
    if values.shape != weights.shape:
        raise InputError("shares: give one for each sensitivity")
    return float(ratio((values * weights).sum(), weights.sum(), "every share is 0"))
