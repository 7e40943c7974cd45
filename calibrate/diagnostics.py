"""What went wrong in a fit, in plain words."""

import math
from collections.abc import Sequence

import numpy as np

from sojourn.calibrate import goodness_of_fit
from sojourn.calibrate.estimating import Fit
from sojourn.calibrate.optimise import Peak

_OVERDISPERSED = 0.01
# Starts that end within this much deviance of the best have found the same peak.
SAME_PEAK = 0.5


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def notes(
    fit: Fit, peaks: Sequence[Peak], dispersion: goodness_of_fit.Dispersion | None
) -> list[str]:
    found = [note for part in fit.problem.likelihoods for note in part.notes]
    found += _convergence(fit, peaks) + _identifiability(fit) + _boundaries(fit) + _limits(fit)
    if dispersion and dispersion.p_value < _OVERDISPERSED:
        found.append(
            f"overdispersion: the deviance is {dispersion.deviance:.1f} on {dispersion.freedom} "
            "degrees of freedom (small counts pooled), more than chance explains; the model does "
            f"not fit, and its intervals are too narrow by a factor of about "
            f"{math.sqrt(dispersion.ratio):.1f}"
        )
    return list(dict.fromkeys(found))


def _convergence(fit: Fit, peaks: Sequence[Peak]) -> list[str]:
    if not fit.peak.converged:
        return [
            "the fit did not converge: the likelihood was still rising when the search stopped; "
            "start from these estimates, add bounds, or fix a parameter"
        ]
    if not fit.curvature.at_a_maximum:
        return [
            "the Hessian is singular or the likelihood is not smooth at the estimates, so the fit "
            "may not have converged and no standard errors are given; try more starts"
        ]
    reached = sum(peak.deviance < fit.peak.deviance + SAME_PEAK for peak in peaks)
    # The search walks among the many peaks of a chain, so there the starts need not agree.
    if len(peaks) > 1 and reached < 2 and not fit.problem.space.chains:
        return [
            f"the best fit was reached from {reached} of {len(peaks)} starts, so there may be a "
            "better one; try more starts"
        ]
    return []


def _identifiability(fit: Fit) -> list[str]:
    space, curvature, found = fit.problem.space, fit.curvature, []
    flat = {k for ridge in curvature.ridges for k in ridge} | set(curvature.silent)
    rates = {k: name for name, members in space.chains.items() for k in members}
    for name, members in space.chains.items():
        if flat & set(members):
            found.append(_chain(fit, name, members))
    for ridge in curvature.ridges:
        names = [f"the rates of {rates[k]}" if k in rates else space.names[k] for k in ridge]
        if len(names := list(dict.fromkeys(names))) > 1:
            found.append(
                f"not identifiable: {listed(names)} trade off, so that very different values fit "
                "about as well; no standard errors are given; fix one of them, or add other data"
            )
        elif ridge[0] not in rates:
            found.append(
                f"not identifiable: the other parameters make up for any change in {names[0]}; "
                "no standard errors are given; fix it, or add other data"
            )
    if silent := [space.names[k] for k in curvature.silent if k not in rates]:
        found.append(
            f"not identifiable: near the estimates the data say nothing about {listed(silent)}; "
            "no standard errors are given; write a number in its place, or add data that bear on it"
        )
    counts = goodness_of_fit.free_counts(fit.problem)
    if counts is not None and counts < len(space.names):
        found.append(
            f"the data hold {counts} count{'s' * (counts > 1)} for {len(space.names)} free "
            "parameters; add rounds or other data, or fit fewer parameters"
        )
    return found


def _chain(fit: Fit, name: str, members: list[int]) -> str:
    problem, point = fit.problem, fit.peak.point
    scenario, verdict = problem.space.final(point), ""
    curve = [quantity for quantity in fit.quantities if f"{name}_by_age." in quantity.name]
    known = [
        quantity.name.rsplit(".", 1)[1]
        for quantity in curve
        if (slopes := quantity.slopes(problem, point)) @ fit.curvature.guide @ slopes
        < (0.25 * quantity.value(scenario)) ** 2
    ]
    if known:
        verdict = f", but their curve is, at ages {listed(known)} (see onset_by_age)"
    elif curve:
        verdict = ", and neither is their curve"
    idle = int((point[members] >= problem.space.most[members]).sum())
    fewer = f"; {idle} of the phases take no time, so fewer would do" if idle else ""
    return (
        f"the {len(members)} rates of {name} are not identifiable one by one{verdict}; no standard "
        f"errors are given{fewer}"
    )


def _boundaries(fit: Fit) -> list[str]:
    space, found = fit.problem.space, []
    for k in np.flatnonzero(fit.curvature.on_bound):
        parameter, value = space.parameters[k], fit.parameters[k].value
        if parameter.scale == "phase" and value == parameter.most:
            continue
        side, bound = (
            ("upper", parameter.upper) if value == parameter.most else ("lower", parameter.lower)
        )
        place = f"is at its {side} bound, {bound:g}"
        if value != bound:
            place = f"runs towards {bound:g}, and the search stopped at {value:.3g}"
        found.append(
            f"boundary estimate: {parameter.name} {place}; it has no standard error, and those of "
            "the others take it as known, so prefer profile intervals"
        )
    for k in np.flatnonzero(fit.curvature.on_constraint):
        found.append(
            f"boundary estimate: the fit lies on the constraint {space.constraints[k]}, "
            "which standard errors take as an equality, so prefer profile intervals"
        )
    return found


def _limits(fit: Fit) -> list[str]:
    found = []
    profiled = [(e.name, e.profile) for e in fit.parameters + fit.derived if e.profile]
    for side, word in enumerate(("lower", "upper")):
        if names := [name for name, limits in profiled if math.isinf(limits[side])]:
            found.append(f"the data set no {word} limit on {listed(names)}; it is left empty")
        if names := [name for name, limits in profiled if math.isnan(limits[side])]:
            found.append(f"the profile search found no {word} limit for {listed(names)}")
    if names := [own.name for own in fit.parameters + fit.derived if own.cramped]:
        found.append(
            f"the intervals of {listed(names)} may be too narrow: on the way to a limit, another "
            "parameter went a million times beyond its start, where the search stops"
        )
    return found
