"""Counting the cases by the length of their sojourn, on one mesh.

With g(u, c) the flow of cases with onset at age u and clinical diagnosis, real or would-be, at age
c, and W(c) the chance of being alive for it, the cases whose sojourn is at most x are

    the double integral of g(u, c) W(c) 1[c - u <= x] du dc.

A screen finds long sojourns more often than short ones, so g differs between screen-detected and
clinical cases. That is length bias (Zelen and Feinleib 1969, Biometrika 56:601).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.analytic.cohort_arm import CohortArm, shared_outline
from sojourn.analytic.competing_risks import CompetingRisks
from sojourn.analytic.preclinical.graph import StageGraph
from sojourn.analytic.quadrature.breakpoints import Level
from sojourn.analytic.quadrature.durations import AtMost
from sojourn.analytic.quadrature.grid import Grid
from sojourn.analytic.quadrature.waiting_times import Indices
from sojourn.analytic.refinement import NEGLIGIBLE, Sums
from sojourn.analytic.screening.recursion import Recursion
from sojourn.analytic.shared_visits import chain
from sojourn.analytic.sojourn_times import truncation
from sojourn.scenarios.distributions import Fixed
from sojourn.scenarios.model.history import NEVER
from sojourn.scenarios.parts import Floats


def sojourn_sums(risks: CompetingRisks, durations: Sequence[float], old: float) -> Sums:
    """Cases whose sojourn is at most each duration; then their years of sojourn; then all cases.

    This needs the ages of onset and of diagnosis together, and so a pass of its own. The mesh
    must be fine until the longest duration after the age `old`, which follows every screen.
    """
    grid, mesh, study, stages = risks.grid, risks.mesh, risks.study, risks.study.scenario.stages
    young = int(mesh.edge(old))
    steps = grid.once(("at most", young), partial(AtMost, mesh, durations, young))
    by_screen, by_symptoms = [], []
    for d, (disease, graph) in enumerate(study.graphs.items()):
        onsets, since = risks.flows[d].onsets, risks.patterns.since
        unscreened, alive = risks.unscreened[d], risks.at_nodes[d]
        screened = np.zeros((len(graph.paths), len(durations) + 2))
        clinical = np.zeros((graph.size, len(durations) + 2))
        for nodes, *flows in Recursion(grid, study, disease, risks.patterns).by_onset(onsets):
            found, presented = (
                _sums(steps, nodes, np.einsum("bupn,bn->pun", flow, weight))
                for flow, weight in zip(flows, (unscreened, alive), strict=True)
            )
            screened += found
            clinical[graph.presenting] += presented
        clinical[:, :-2] += _of_late_onset(risks, d, durations, young)
        for k, duration in enumerate(durations):
            for state, history in truncation.within(graph, duration):
                cut = StageGraph(history)
                short = Recursion(grid, study, disease, risks.patterns, cut).of_onsets(onsets)
                short = short.since(since, risks.rounds * mesh.order)
                ahead = np.einsum("bkpn,bn->p", short.would_present, unscreened)
                cases = dict(zip(cut.paths, ahead, strict=True))
                for path in np.flatnonzero(graph.presents_in == state).tolist():
                    screened[path, k] = cases.get(graph.paths[path], 0.0)
                clinical[state, k] = (short.clinical[:, state] * alive).sum()
        by_screen.append(graph.by_path(stages) @ screened)
        by_symptoms.append(graph.by_stage(stages) @ clinical)
    return {
        "screen_detected_sojourn": np.array(by_screen),
        "clinical_sojourn": np.array(by_symptoms),
    }


def _sums(steps: AtMost, nodes: Indices, joint: Floats) -> Floats:
    """From cases [row, onset at `nodes`, diagnosis] to the sums of `sojourn_sums`."""
    ages = steps.mesh.ages
    years = np.einsum("run,un->r", joint, ages - ages[nodes, None])
    return np.column_stack([steps.within(nodes, joint), years, joint.sum(axis=(1, 2))])


def _of_late_onset(risks: CompetingRisks, d: int, durations: Sequence[float], young: int) -> Floats:
    """[state, duration]: the short sojourns that start after an edge, where panels grow wide.

    No screen is left by then, so every such onset has the same distribution of sojourn time.
    """
    mesh, late = risks.mesh, risks.mesh.nodes(young, risks.mesh.panels)
    onsets, weights = risks.flows[d].onsets.sum(axis=1)[:, late], risks.at_nodes[d]
    if np.abs(onsets * weights[:, late]).sum() <= NEGLIGIBLE:
        return np.zeros((risks.graphs[d].size, len(durations)))
    disease = list(risks.study.graphs)[d]
    years, presenting = risks.grid.once(
        ("unscreened", risks.graphs[d], risks.study.arm.incidental_rates),
        partial(_unscreened, risks.study, disease, durations, mesh.edges[young], mesh.order),
    )
    ages = mesh.ages[late, None] + years
    reaching = np.einsum("bu,buy->y", onsets, mesh.interpolated(weights, ages))
    return np.asarray((presenting * reaching) @ (years[:, None] < np.array(durations)))


def _unscreened(
    study: CohortArm, disease: str, durations: Sequence[float], age: float, order: int
) -> tuple[Floats, Floats]:
    """Years since one onset at about an age, and the flow [state, node] that presents at them."""
    history = study.cohort.diseases[disease]
    states = tuple(replace(s, survival=NEVER, screened_survival=NEVER) for s in history.states)
    history = replace(history, onset=Fixed(value=age + 1), states=states)
    cohort = replace(study.cohort, entry_age=age, mortality=NEVER, diseases={disease: history})
    years = [1 + duration for duration in durations]
    alone = replace(study, cohort=cohort, visits=(), follow_up=years[-1], years=years)
    mesh = shared_outline([alone]).mesh(Level(order + 3, depth=order - 2, smoothest=3))
    followed = mesh.nodes(*mesh.edge([age, alone.end]).tolist())
    flows = Recursion(Grid(mesh), alone, disease, chain(alone)).flows(prognosis=False)
    return mesh.ages[followed] - age - 1, flows.clinical[0][:, followed]
