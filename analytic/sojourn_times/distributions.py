"""The distributions of sojourn time, which need onset and diagnosis together on a fine mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sojourn.analytic.attendance import Plans
from sojourn.analytic.cohort_arm import Study, shared_outline
from sojourn.analytic.competing_risks import Sums
from sojourn.analytic.quadrature.breakpoints import Level
from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.mesh import Mesh
from sojourn.analytic.refinement import Refined, refine
from sojourn.analytic.shared_visits import added, chain, listed, lives
from sojourn.analytic.sojourn_times.counting import sojourn_sums

SOJOURN_ACCURACY = 1e-4
_LEVELS = (Level(5, 1), Level(6, 1, 2), Level(7, 2, 3), Level(8, 3, 4, 1))
_MOST_PLANS = 64


def affordable(study: Study) -> Plans | None:
    """Plans that give the sojourn times exactly, unless they are too many for this pass."""
    if not study.stops and not study.coupled:
        return chain(study)
    patterns = listed(study)
    terms = 2 * len(study.visits) + 2 if study.stops else 1
    if patterns and (len(patterns.weight) == 1 or len(patterns.weight) * terms <= _MOST_PLANS):
        return patterns
    return None


def solve_sojourns(studies: Sequence[Study], lengths: Sequence[float], means: bool) -> Refined:
    """The error is that of a share of the cases, and of the `means` if they are finite."""
    studies = [replace(study, years=(), durations=()) for study in studies]
    start = min(study.entry for study in studies) - lengths[-1]
    old = max(max(min(s.end, 120), *s.ages + lengths[-1], s.entry) for s in studies)
    last = min(old + lengths[-1], max(old, *(study.end for study in studies)))
    width, outline = max(lengths[0], (last - start) / 100), shared_outline(studies)
    outline = outline.no_wider(width, start, old).no_wider(width, old, last)

    def compute(mesh: Mesh) -> list[Sums]:
        grid = Grid(mesh)
        parts = (lives(grid, study, affordable(study) or chain(study)) for study in studies)
        return [added(sojourn_sums(part, lengths, old) for part in own) for own in parts]

    def change(coarse: Sums, fine: Sums) -> Iterator[tuple[float, str]]:
        for name, values in fine.items():
            scale = np.repeat(np.abs(values[..., -1:]), values.shape[-1], axis=-1)
            scale[..., -2] = np.abs(values[..., -2]) if means else np.inf
            yield float((np.abs(values - coarse[name]) / (scale + 1e-9)).max()), name

    return refine(outline, compute, _LEVELS, change, SOJOURN_ACCURACY, most_nodes=3_000)
