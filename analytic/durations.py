"""Distributions among the cases: lead time, sojourn time, and survival from diagnosis."""

from collections.abc import Sequence

import numpy as np

from analytic import cutting
from analytic.course import Sweep
from analytic.delays import Delay
from analytic.lives import STAGE_FOUND, STAGE_PRESENTING, Lives, Sums, by_stage_found
from analytic.mesh import Mesh
from analytic.transfer import integrated
from scenarios.base import Floats
from scenarios.distributions import Trapezoid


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


def sojourns(lives: Lives, durations: Sequence[float]) -> Sums:
    """Cases whose sojourn is at most each duration; then their years of sojourn; then all cases.

    This needs the ages of onset and of diagnosis together, and so a pass of its own.
    """
    mesh = lives.mesh
    measures = [lives.grid.once(("within", x), lambda x=x: _at_most(mesh, x)) for x in durations]  # type: ignore[misc]
    measures += [mesh.ages - mesh.ages[:, None], np.broadcast_to(1.0, (mesh.size, mesh.size))]
    screened = np.zeros((len(lives.courses), 3, len(measures)))
    clinical = np.zeros((len(lives.courses), 2, len(measures)))
    for d, disease in enumerate(lives.study.cohort.diseases):
        enrolled = lives.courses[d].enrolled[0]
        for nodes, part in Sweep(lives.grid, lives.study, disease, lives.plans).by_onset():
            own = np.array([measure[nodes].ravel() for measure in measures])
            for total, flow, weight in (
                (screened, part.ahead[..., :-1], lives.unscreened[d]),
                (clinical, part.clinical, lives.at_nodes[d]),
            ):
                joint = np.einsum("bupn,bn->pun", flow, weight / enrolled)
                total[d] += joint.reshape(len(joint), -1) @ own.T
        for k, duration in enumerate(durations):
            for stage, history in cutting.within(lives.histories[d], duration):
                short = Sweep(lives.grid, lives.study, disease, lives.plans, history).course()
                scale, paths = short.enrolled[0] / enrolled, np.equal(STAGE_PRESENTING, stage)
                ahead = np.einsum("bkpn,bn->p", short.ahead[..., :-1], lives.unscreened[d])
                screened[d, paths, k] = scale * ahead[paths]
                clinical[d, stage, k] = scale * (short.clinical[:, stage] * lives.at_nodes[d]).sum()
    return {"screen_detected_sojourn": screened, "clinical_sojourn": clinical}


def _at_most(mesh: Mesh, duration: float) -> Floats:
    """[onset node, diagnosis node]: the polynomials nearest to the step at that sojourn time."""
    gap = mesh.low - mesh.high[:, None]
    span = mesh.high - mesh.low[:, None]
    blocks = np.multiply.outer(span <= duration + 1e-9, np.ones((mesh.order,) * 2))
    source, target = np.nonzero((gap < duration) & (span > duration + 1e-9) & (span < 1_000))
    # What lies beyond the duration is a delay with a flat density, scaled back to 1.
    beyond = Delay(Trapezoid(start=duration, end=1_000))
    widths = mesh.widths[source], mesh.widths[target]
    flows = integrated(mesh.basis, beyond, gap[source, target], *widths) * (1_000 - duration)
    blocks[source, target] = 1 - flows / np.outer(widths[1], mesh.basis.weights)[:, None]
    return blocks.transpose(0, 2, 1, 3).reshape(mesh.size, mesh.size)
