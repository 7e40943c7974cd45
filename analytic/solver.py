"""The exact engine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.analytic.cohort_arm import Study, groups, shared_outline
from sojourn.analytic.competing_risks import Sums
from sojourn.analytic.exponential_stages import stage_rates
from sojourn.analytic.measures import Totals
from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.mesh import Mesh
from sojourn.analytic.refinement import ACCURACY, LEVELS, MARKOV_LEVEL, Refined, refine
from sojourn.analytic.shared_visits import add_shared_attendance, crossing, study_sums
from sojourn.analytic.sojourn_times.distributions import (
    SOJOURN_ACCURACY,
    affordable,
    solve_sojourns,
)
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.outcomes import Estimates, assemble, infinite_measures

_UNSETTLED = "the quadrature did not settle at its finest resolution"
_UNLISTED = "the patterns of attendance that the diseases share are too many to list"
_CROSSING = "an earlier stage at diagnosis shortens some lives, which ties the diseases together"


def solve(scenario: Scenario, *, curves: bool = False, markov: bool = True) -> Estimates:
    """The exact outcomes. With `markov=False`, exponential stages too go by quadrature."""
    points = (scenario.curve_years, scenario.curve_durations) if curves else ((), ())
    return _Solution(scenario, *points, markov).estimates()


def yearly(scenario: Scenario, years: Sequence[float] | None = None) -> Estimates:
    """The outcomes, and only those curves that run over years since entry, which is quicker."""
    if years is not None:
        scenario = scenario.replace({"curves.years": list(years)})
    return _Solution(scenario, scenario.curve_years, (), markov=True).estimates()


class _Solution:
    """The sums of every cohort and arm, and the worst doubt of each kind about them."""

    def __init__(
        self, scenario: Scenario, years: Sequence[float], lengths: Sequence[float], markov: bool
    ) -> None:
        self.scenario, self.years, self.lengths, self.markov = scenario, years, lengths, markov
        self.totals = Totals(scenario)
        self.doubts: dict[tuple[str, str], tuple[float, float]] = {}
        self.without_sojourns: set[int] = set()
        # No resolution settles a sum that is infinite.
        infinite = infinite_measures(scenario)
        unbounded = {"life_years": "life_years", "lead_time_mean": "lead_years"}
        self.skipped = {"undiagnosed_years_by", *(unbounded[m] for m in infinite if m in unbounded)}
        for group in groups(scenario, years, lengths):
            sums = self._add(group)
            if lengths:
                self._add_sojourns(group, sums)

    def _doubt(self, what: str, why: str, error: float, accuracy: float = ACCURACY) -> None:
        if error > accuracy:
            self.doubts[what, why] = max((error, accuracy), self.doubts.get((what, why), (0, 0)))

    def _add(self, group: list[tuple[int, Study]]) -> list[Sums]:
        studies = [study for _, study in group]
        outline = shared_outline(studies)

        def compute(mesh: Mesh) -> list[Sums]:
            grid = Grid(mesh, self.markov)
            return [
                {name: np.zeros_like(v) if name in self.skipped else v for name, v in sums.items()}
                for sums in (study_sums(grid, study) for study in studies)
            ]

        if self.markov and outline.smooth and all(map(_only_exponentials, studies)):
            refined = Refined(compute(outline.mesh(MARKOV_LEVEL)), 0, 0.0, "")
        else:
            refined = refine(outline, compute)
        self._doubt("exact values", _UNSETTLED, refined.error)
        grid = Grid(outline.mesh(LEVELS[max(refined.level - 1, 0)]), self.markov)
        for (arm, study), sums in zip(group, refined.sums, strict=True):
            self._doubt("exact values", _UNLISTED, add_shared_attendance(grid, study, sums))
            self._doubt("the share overdiagnosed", _CROSSING, crossing(study, sums))
            self.totals.add(study.cohort, arm, sums)
        return refined.sums

    def _add_sojourns(self, group: list[tuple[int, Study]], outcomes: list[Sums]) -> None:
        what = "the distributions of sojourn time"
        studies = [study for _, study in group]
        refined = solve_sojourns(studies, self.lengths, means="lead_years" not in self.skipped)
        self._doubt(what, _UNSETTLED, refined.error, SOJOURN_ACCURACY)
        for (arm, study), sums, own in zip(group, refined.sums, outcomes, strict=True):
            self.totals.add(study.cohort, arm, sums)
            if affordable(study):
                continue
            if study.stops:
                self.without_sojourns.add(arm)
            else:
                # Attendance moves a death only by finding early what would have presented late.
                self._doubt(what, _UNLISTED, own["lead_cases"][:, 1].sum(), SOJOURN_ACCURACY)

    def estimates(self) -> Estimates:
        notes = [
            f"{what} may be off by {error:.1e}, not {accuracy:.0e}: {why}"
            for (what, why), (error, accuracy) in self.doubts.items()
        ]
        curves = self.totals.yearly() if self.years else None
        if curves and self.lengths:
            curves |= self.totals.durations()
            for arm in sorted(self.without_sojourns):
                for name in (name for name in curves if "sojourn" in name):
                    curves[name].value[:, arm] = np.nan
                notes.append(
                    f"the distributions of sojourn time are left out for "
                    f"{list(self.scenario.arm)[arm]}: {_UNLISTED}; use --engine fast"
                )
        estimates = assemble(self.scenario, self.totals.outcomes(), curves)
        return replace(estimates, notes=(*estimates.notes, *notes))


def _only_exponentials(study: Study) -> bool:
    """Whether matrix exponentials do all the work, with no convolution."""
    plain = not study.by_progress and not any(study.arm.incidental_rates)
    return plain and all(stage_rates(h) and not h.kills for h in study.cohort.diseases.values())
