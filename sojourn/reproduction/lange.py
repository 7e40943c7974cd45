"""Lange's check against the NLST, and the conversions in Tables S2 and S5."""

from typing import Any

import numpy as np

from analytic.papers.lange import Model, Sojourns, pooled_sensitivity, two_stages
from scenarios.scenario import Scenario
from sojourn.reproduction.figures import Computed, inputs

_ALL = "all histologies"


def compute(scenario: Scenario) -> Computed:
    given = inputs("lange")
    return _nlst(scenario) | _sensitivities(given) | _sojourns(given)


def _nlst(scenario: Scenario) -> Computed:
    ct, xray = (Model.from_scenario(scenario, arm=arm).stage_shift() for arm in ("ct", "xray"))
    return {
        ("Section 3.2", "% shift in the NLST, CT against X-ray"): 100 * (1 - (1 - ct) / (1 - xray)),
        ("Section 3.2", "% shift in the NLST, CT against none"): 100 * ct,
    }


def _sensitivities(given: dict[str, Any]) -> Computed:
    mix = given["histology_shares"]
    cells: dict[str, float] = {}
    for test, by_stage in given["sensitivity"].items():
        cells |= {f"{test}, {k}, {_ALL}": pooled_sensitivity(v, mix) for k, v in by_stage.items()}
        for group, shares in given["stage_shares"].items():
            values, weights = np.array([(by_stage[k], v) for k, v in shares.items()]).swapaxes(0, 1)
            pooled = list(map(pooled_sensitivity, values.T, weights.T))
            pooled.append(pooled_sensitivity(pooled, mix))
            for histology, value in zip([*given["histologies"], _ALL], pooled, strict=True):
                cells[f"{test}, {group}, {histology}"] = value
    return {("Table S2", f"% sensitivity, {cell}"): value for cell, value in cells.items()}


def _sojourns(given: dict[str, Any]) -> Computed:
    means, onward = (np.array(list(given[key].values())).T for key in ("mean_years", "progressing"))
    early = len(given["stage_shares"]["early"])
    times = [two_stages(*own, early_stages=early) for own in zip(means, onward, strict=True)]
    times.append(Sojourns(*np.average(times, axis=0, weights=given["histology_shares"])))
    return {
        ("Table S5", f"{name}, {histology}"): value
        for histology, own in zip([*given["histologies"], _ALL], times, strict=True)
        for name, value in zip(("OMST", "EMST", "LMST"), own, strict=True)
    }
