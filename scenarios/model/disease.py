"""A disease: how it starts, progresses, shows itself and kills."""

import math
from dataclasses import dataclass
from typing import Self

from pydantic import model_validator

from sojourn.scenarios.distributions import Distribution, Exponential, ScaledHazard, Time
from sojourn.scenarios.parts import NonNegative, Part, Positive, Probability

STAGES = ("early", "late")
NEVER = Exponential.model_construct(rate=0.0)


class Survival(Part):
    """By stage at diagnosis, the time from the would-be clinical diagnosis to death from it."""

    early: Time | None = None
    late: Time | None = None


@dataclass(frozen=True)
class History:
    """A disease as the engines see it: shorthand expanded, and `NEVER` for what is left out."""

    onset: Distribution
    indolent: float
    early_to_late: Distribution
    early_to_clinical: Distribution
    late_to_clinical: Distribution
    survival: tuple[Distribution, Distribution]

    @property
    def kills(self) -> bool:
        return any(time.ever > 0 for time in self.survival)

    @property
    def sojourn_tail_index(self) -> float:
        """Among sojourns that end, the moments below this order are finite."""
        to_late, to_clinical = self.early_to_late, self.early_to_clinical
        indices = [math.inf]
        if to_clinical.ever:
            indices.append(to_clinical.tail_index + survival_tail_index(to_late))
        if to_late.ever and self.late_to_clinical.ever:
            indices.append(to_late.tail_index + survival_tail_index(to_clinical))
            indices.append(self.late_to_clinical.tail_index)
        return min(indices)


def survival_tail_index(time: Distribution) -> float:
    """The power of t at which P(T > t) falls to zero; 0 if it does not."""
    return time.tail_index if time.ever == 1 else 0.0


class DiseaseFields(Part):
    """The keys of a disease, each optional, as a stratum gives those in which it differs."""

    onset: Time | None = None
    risk: NonNegative = 1.0
    indolent: Probability = 0.0
    early_to_late: Time | None = None
    early_to_clinical: Time | None = None
    late_to_clinical: Time | None = None
    mean_sojourn: Positive | None = None
    mean_late_sojourn: Positive | None = None
    late_share: Probability | None = None
    survival: Survival | None = None


class Disease(DiseaseFields):
    """One disease. A transition that is left out never happens.

    For exponential stages, `mean_sojourn`, `mean_late_sojourn` and `late_share` can stand in for
    the three transitions.
    """

    onset: Time

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        means = (self.mean_sojourn, self.mean_late_sojourn, self.late_share)
        if all(mean is None for mean in means):
            if self.late_to_clinical and not self.early_to_late:
                raise ValueError("has late_to_clinical but no way into it; add early_to_late")
            return self
        if self.early_to_late or self.early_to_clinical or self.late_to_clinical:
            raise ValueError("has both transitions and mean sojourn times; keep one of the two")
        if self.mean_sojourn is None or (means[1] is None) != (means[2] is None):
            raise ValueError("give mean_sojourn alone, or with mean_late_sojourn and late_share")
        if self._mean_early <= 0:
            raise ValueError(
                f"mean_sojourn ({self.mean_sojourn:g}) leaves no time for the early stage; "
                "it must exceed late_share times mean_late_sojourn"
            )
        return self

    @property
    def _mean_early(self) -> float:
        return (self.mean_sojourn or 0) - (self.late_share or 0) * (self.mean_late_sojourn or 0)

    def history(self, risk: float = 1.0) -> History:
        """The natural history, for people whose onset hazard is multiplied by a further `risk`."""
        risk *= self.risk
        stages = [self.early_to_late, self.early_to_clinical, self.late_to_clinical]
        if self.mean_sojourn:
            share = self.late_share or 0.0
            stages = [
                Exponential(rate=share / self._mean_early),
                Exponential(rate=(1 - share) / self._mean_early),
                Exponential(mean=self.mean_late_sojourn) if self.mean_late_sojourn else None,
            ]
        survival = self.survival
        return History(
            self.onset if risk == 1 else ScaledHazard(base=self.onset, risk=risk),
            self.indolent,
            stages[0] or NEVER,
            stages[1] or NEVER,
            stages[2] or NEVER,
            (survival.early or NEVER, survival.late or NEVER) if survival else (NEVER, NEVER),
        )
