"""Counting the cases by the length of their sojourn, on one mesh."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.analytic.cohort_arm import Study, shared_outline
from sojourn.analytic.competing_risks import STAGE_PRESENTING, Lives, Sums
from sojourn.analytic.quadrature.breakpoints import Level
from sojourn.analytic.quadrature.convolution import integrated
from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.mesh import Mesh
from sojourn.analytic.quadrature.waiting_times import Delay
from sojourn.analytic.screening import Sweep
from sojourn.analytic.shared_visits import chain
from sojourn.analytic.sojourn_times import truncation
from sojourn.scenarios.distributions import Fixed, Trapezoid
from sojourn.scenarios.model.history import NEVER
from sojourn.scenarios.parts import Floats


def sojourn_sums(lives: Lives, durations: Sequence[float], old: float) -> Sums:
    """Cases whose sojourn is at most each duration; then their years of sojourn; then all cases.

    This needs the ages of onset and of diagnosis together, and so a pass of its own. The mesh
    must be fine until the longest duration after the age `old`, which follows every screen.
    """
    mesh = lives.mesh
    young = int(mesh.edge(old))
    measures = [
        lives.grid.once(("within", x), partial(_at_most, mesh, x, young)) for x in durations
    ]
    measures += [mesh.ages - mesh.ages[:, None], np.broadcast_to(1.0, (mesh.size, mesh.size))]
    screened = np.zeros((len(lives.courses), 3, len(measures)))
    clinical = np.zeros((len(lives.courses), 2, len(measures)))
    for d, disease in enumerate(lives.study.cohort.diseases):
        enrolled = lives.courses[d].enrolled[0]
        unscreened, alive = lives.unscreened[d] / enrolled, lives.at_nodes[d] / enrolled
        for nodes, part in Sweep(lives.grid, lives.study, disease, lives.plans).by_onset():
            own = np.array([measure[nodes].ravel() for measure in measures])
            for total, flow, weight in (
                (screened, part.ahead[..., :-1], unscreened),
                (clinical, part.clinical, alive),
            ):
                joint = np.einsum("bupn,bn->pun", flow, weight)
                total[d] += joint.reshape(len(joint), -1) @ own.T
        clinical[d, :, :-2] += _of_late_onset(lives, disease, durations, young, alive.sum(axis=0))
        for k, duration in enumerate(durations):
            for stage, history in truncation.within(lives.histories[d], duration):
                short = Sweep(lives.grid, lives.study, disease, lives.plans, history).cases()
                paths = np.equal(STAGE_PRESENTING, stage)
                ahead = np.einsum("bkpn,bn->p", short.ahead[..., :-1], unscreened)
                screened[d, paths, k] = ahead[paths]
                clinical[d, stage, k] = (short.clinical[:, stage] * alive).sum()
    return {"screen_detected_sojourn": screened, "clinical_sojourn": clinical}


def _at_most(mesh: Mesh, duration: float, young: int) -> Floats:
    """[onset node, diagnosis node]: the polynomials nearest to the step at that sojourn time.

    It is 0 for onsets after the edge `young`.
    """
    gap = mesh.low - mesh.high[:, None]
    span = mesh.high - mesh.low[:, None]
    blocks = np.multiply.outer(span <= duration + 1e-9, np.ones((mesh.order,) * 2))
    source, target = np.nonzero((gap < duration) & (span > duration + 1e-9) & (span < 1_000))
    # What lies beyond the duration is a delay with a flat density, scaled back to 1.
    beyond = Delay(Trapezoid(start=duration, end=1_000))
    widths = mesh.widths[source], mesh.widths[target]
    flows = integrated(mesh.basis, beyond, gap[source, target], *widths) * (1_000 - duration)
    blocks[source, target] = 1 - flows / np.outer(widths[1], mesh.basis.weights)[:, None]
    blocks[young:] = 0
    return blocks.transpose(0, 2, 1, 3).reshape(mesh.size, mesh.size)


def _of_late_onset(
    lives: Lives, disease: str, durations: Sequence[float], young: int, weight: Floats
) -> Floats:
    """[stage, duration]: the short sojourns that start after an edge, where panels grow wide.

    No screen is left by then, so every such onset has the same distribution of sojourn time.
    """
    mesh, late = lives.mesh, lives.mesh.nodes(young, lives.mesh.panels)
    onsets = lives.grid.flow(lives.study.cohort.diseases[disease].onset)[late]
    if not (onsets.any() and weight[late].any()):
        return np.zeros((2, len(durations)))
    years, presenting = lives.grid.once(
        ("unscreened", disease, lives.study.arm.incidental_rates),
        partial(_unscreened, lives.study, disease, durations, mesh.order),
    )
    reaching = onsets @ mesh.interpolated(weight, mesh.ages[late, None] + years)
    return np.asarray((presenting * reaching) @ (years[:, None] < np.array(durations)))


def _unscreened(
    study: Study, disease: str, durations: Sequence[float], order: int
) -> tuple[Floats, Floats]:
    """Years since one onset, and the flow [stage, node] that presents at them."""
    stages = study.cohort.diseases[disease].two_stages
    history = replace(stages, onset=Fixed(value=1), survival=(NEVER, NEVER)).graph()
    cohort = replace(study.cohort, entry_age=0.0, mortality=NEVER, diseases={disease: history})
    ages = [1 + duration for duration in durations]
    alone = replace(study, cohort=cohort, visits=(), follow_up=ages[-1], years=ages)
    mesh = shared_outline([alone]).mesh(Level(order + 3, depth=order - 2, faintest=3))
    followed = mesh.nodes(*mesh.edge([0, ages[-1]]).tolist())
    course = Sweep(Grid(mesh), alone, disease, chain(alone)).course()
    return mesh.ages[followed] - 1, course.clinical[0][:, followed]
