"""Exact outcomes as arrays, one cohort at a time, for likelihoods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analytic.cohort_arm import shared_outline, study_of
from sojourn.analytic.competing_risks import Sums
from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.mesh import Mesh
from sojourn.analytic.refinement import LEVELS, refine
from sojourn.analytic.shared_visits import added, chain, listed, lives
from sojourn.scenarios.model.scenario import Cohort, Scenario
from sojourn.scenarios.parts import Floats


@dataclass(frozen=True)
class CohortOutcomes:
    """Probabilities per enrolled person. Rounds start at 0, and `..._by` is cumulative by year.

    The disease axis follows `cohort.diseases`.
    """

    screen_detected: Floats  # [disease, stage, round]
    clinical: Floats  # [disease, stage, round]
    incidental: Floats  # [disease, stage, round]
    screens: Floats  # [round]: alive, not yet diagnosed, and attending
    screen_detected_by: Floats  # [disease, stage, year]
    clinical_by: Floats  # [disease, stage, year]
    incidental_by: Floats  # [disease, stage, year]
    undiagnosed_years_by: Floats  # [disease, year]: years lived without that diagnosis
    enrolled: Floats  # [disease]: undiagnosed at entry, among all who live to the entry age


def cohort_outcomes(
    scenario: Scenario,
    cohorts: Sequence[Cohort],
    arm: str,
    *,
    years: Sequence[float] = (),
    level: int | None = None,
) -> tuple[list[CohortOutcomes], int]:
    """Outcomes for likelihoods, of cohorts of one stratum, and a level that is accurate for them.

    Passing that level back skips the search, which is quicker and smoother in the parameters.
    """
    studies = [study_of(scenario, cohort, arm, years or (0.0,)) for cohort in cohorts]
    outline = shared_outline(studies)
    names = [name for name in CohortOutcomes.__dataclass_fields__ if name != "enrolled"]

    def compute(mesh: Mesh) -> list[Sums]:
        grid, results = Grid(mesh), []
        for study in studies:
            parts = list(lives(grid, study, listed(study) or chain(study)))
            sums = added(part.sums() for part in parts)
            enrolled = np.array([course.enrolled[0] for course in parts[0].courses])
            results.append(
                {name: np.maximum(sums[name], 0) for name in names} | {"enrolled": enrolled}
            )
        return results

    if level is None:
        refined = refine(outline, compute)
        return [CohortOutcomes(**sums) for sums in refined.sums], refined.level
    return [CohortOutcomes(**sums) for sums in compute(outline.mesh(LEVELS[level]))], level
