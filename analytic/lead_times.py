"""Distributions among the cases: lead time, and survival from diagnosis."""

import numpy as np

from sojourn.analytic.competing_risks import STAGE_FOUND, Lives, Sums, by_stage_found
from sojourn.scenarios.parts import Floats


def lead_and_survival(lives: Lives) -> Sums:
    """Cases whose lead time is at most each duration, and cases dead within it of diagnosis."""
    mesh, study = lives.mesh, lives.study
    edges = mesh.edge(np.add.outer(study.ages, study.durations))

    def within(flow: Floats) -> Floats:
        """[round, path, node] to [path, duration]."""
        return np.asarray(np.take_along_axis(mesh.to_edges(flow), edges[:, None], -1).sum(axis=0))

    dead = []
    for course, history, weight in zip(
        lives.courses, lives.histories, lives.at_rounds, strict=True
    ):
        ahead = np.einsum("bkpn,bk->pkn", course.ahead[..., :-1], weight)
        deaths = [lives.deaths(history, stage, ahead[p]) for p, stage in enumerate(STAGE_FOUND)]
        dead.append(within(np.stack(deaths, axis=1)))
    fatal = np.array([[time.cdf(study.durations) for time in h.survival] for h in lives.histories])
    return {
        "lead_within": np.array([within(flow) for flow in lives.presenting]),
        "screen_detected_dead": by_stage_found(np.array(dead)),
        "clinical_dead": lives.weighted("clinical").sum(axis=-1)[..., None] * fatal,
    }
