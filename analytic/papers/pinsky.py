"""Pinsky (2004), Biometrics 60. A convolution model with an early and a late stage.

Every probability is per person born. P and J leave out death, and nothing is conditioned on being
undiagnosed at the first screen.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sojourn.analytic.papers._convolutions import Convolutions
from sojourn.analytic.papers._deconvolution import Deconvolution, deconvolve
from sojourn.analytic.papers._quadrature import integrate, landmarks, together
from sojourn.analytic.papers._setting import one_stage, ratio, stages
from sojourn.analytic.papers._setting import years as _years
from sojourn.scenarios.distributions import Distribution
from sojourn.scenarios.parts import Floats

__all__ = ["Deconvolution", "Means", "Model"]


class Means(NamedTuple):
    """Mean years in the `early` and the `late` preclinical stage."""

    early: float
    late: float


class Model(Convolutions):
    """`screens` are the ages t_j, numbered from 1.

    The paper's symbols: `onset` f_EP, `early_to_late` f_LP, `early_to_clinical` f_EC,
    `late_to_clinical` f_LC, `mortality` f_M, `sensitivity_early` B0, `sensitivity_late` B1.
    """

    def incidence(self, age: ArrayLike, stage: str = "all") -> Floats:
        """I0, I1 or I (1-5): the density of clinical diagnosis with no screening."""
        return self.mortality.sf(_years(age, "age")) * self._unscreened.clinical(age, stage)

    def sojourn_density(self, years: ArrayLike) -> Floats:
        """f_C (6): the density of the time from onset to symptoms, other deaths set aside."""
        time = _years(years, "years")
        return self._presenting(time) + self._through_late(time, self.late_to_clinical.pdf)

    def prevalent(self, stage: str = "all") -> Floats:
        """P_j (7, 8): found at each screen."""
        ages = np.array(self.screens)
        found = (
            lambda: self.sensitivity_early * self._from_onset(ages, self._staying),
            lambda: self.sensitivity_late * self._from_late(ages, self.late_to_clinical.sf),
        )
        return np.asarray(sum(found[k]() for k in stages(stage)))

    def clinical(self, age: ArrayLike, stage: str = "all") -> Floats:
        """J_j(t) (9, 10): the density of clinical diagnosis, j being the last screen before it."""
        ages = _years(age, "age")
        density = (
            lambda: self._from_onset(ages, self._presenting),
            lambda: self._from_late(ages, self.late_to_clinical.pdf),
        )
        return np.asarray(sum(density[k]() for k in stages(stage)))

    def ever_preclinical(self) -> float:
        """The denominator of 13: onset before death."""
        return float(self._over_life(lambda age: self.onset.pdf(age) * self.mortality.sf(age)))

    def ever_screen_detected(self, stage: str = "all") -> float:
        """P with death allowed for, over all screens."""
        return float(self.prevalent(stage) @ self.mortality.sf(self.screens))

    def ever_clinical(self, stage: str = "all") -> float:
        """J with death allowed for, over all ages."""
        return sum(self._ever_late if k else self._ever_early for k in stages(stage))

    def clinical_share(self) -> float:
        """P_Clin (13): of those with an onset, the share diagnosed in life with no screening."""
        return float(ratio(self._unscreened.ever_clinical(), self.ever_preclinical(), "no onset"))

    def early_sojourn_density(self, years: ArrayLike) -> Floats:
        """S0 (11): the sojourn of those who, unscreened, present early."""
        time = _years(years, "years")
        return self._per_case(self._presenting(time) * self._outliving(time), "early")

    def late_sojourn_density(self, early: ArrayLike, late: ArrayLike) -> Floats:
        """S1 (12): the years in each stage of those who, unscreened, present late."""
        x, z = _years(early, "early"), _years(late, "late")
        density = self._progressing(x) * self.late_to_clinical.pdf(z) * self._outliving(x + z)
        return self._per_case(density, "late")

    def mean_sojourns(self, presenting: str) -> Means:
        """The means of S0 or S1, by the stage of presentation."""
        self._require_means()
        model = self._unscreened
        late = one_stage(presenting)
        leaving = self._progressing if late else self._presenting
        ends = model._late_ends if late else self.mortality.sf
        early_years = model._over_life(
            lambda age: model._from_onset(age, lambda x: x * leaving(x)) * ends(age)
        )
        late_years = late and model._over_life(
            lambda age: model._entering_late(age) * model._late_ends(age, power=1)
        )
        return Means(*self._per_case(np.array([early_years, late_years]), presenting).tolist())

    def lead_time_density(self, years: ArrayLike, stage: str, screen: int | None = None) -> Floats:
        """W00 or W11, improper: found in a stage, and would have presented in it `years` later."""
        time = _years(years, "years")
        ages = self._ages(screen)
        density = np.zeros(time.shape)
        for age in ages:
            density += self._found(age, time, one_stage(stage)) * self.mortality.sf(age + time)
        return density

    def shifted_lead_time_density(
        self, early: ArrayLike, late: ArrayLike, screen: int | None = None
    ) -> Floats:
        """W01, improper: found early, with these years to come in each stage before symptoms."""
        x, y = _years(early, "early"), _years(late, "late")
        density = np.zeros(np.broadcast_shapes(x.shape, y.shape))
        for age in self._ages(screen):
            density += self._shifted(age, x) * self.mortality.sf(age + x + y)
        return density * self.late_to_clinical.pdf(y)

    def mean_lead_times(self, found: str, presenting: str, screen: int | None = None) -> Means:
        """The means of W00, W01 or W11, at one screen or over all."""
        self._require_means()
        cases, *years = self._lead(one_stage(found), one_stage(presenting), screen)
        lacking = f"no case found {found} would have presented {presenting}"
        return Means(*ratio(years, cases, lacking).tolist())

    def would_present(self, found: str, presenting: str, screen: int | None = None) -> float:
        """C: of the cases found in one stage, the share that would have presented in another.

        `all` is the paper's x, so overdiagnosis is `1 - would_present("all", "all")`.
        """
        cases = sum(self._lead(i, m, screen)[0] for i in stages(found) for m in stages(presenting))
        chosen = np.isin(self.screens, self._ages(screen))
        detected = (self.prevalent(found) * self.mortality.sf(self.screens))[chosen].sum()
        return float(ratio(cases, detected, f"screening finds no case in stage {found}"))

    def deconvolve(
        self, ages: ArrayLike, incidence: ArrayLike, *, smoothing: float = 1.0
    ) -> Deconvolution:
        """The onset that, with this model's stages, gives a known clinical incidence (5).

        `incidence` is I / F_M^C at `ages`: yearly diagnoses per living person, with no screening.
        Raise `smoothing` for noisy rates.
        """
        return deconvolve(ages, incidence, smoothing, self._sojourn_cdf, self._incidence_from)

    def _incidence_from(self, onset: Distribution, ages: Floats) -> Floats:
        """Equation 5 without death. Ages share the costly f_C wherever their panels coincide."""

        def integrand(since: Floats, age: Floats) -> Floats:
            distinct, where = np.unique(since, return_inverse=True)
            return np.asarray(onset.pdf(age - since) * self.sojourn_density(distinct)[where])

        cuts = together(ages[:, None] - landmarks(onset), *self._marks)
        return integrate(integrand, 0, ages, cuts, [ages])

    def _per_case(self, value: Floats, stage: str) -> Floats:
        return ratio(value, self._unscreened.ever_clinical(stage), f"nobody presents {stage}")
