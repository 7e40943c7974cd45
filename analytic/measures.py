"""From sums for each cohort to the measures of the outcome table and the curves."""

import numpy as np

from sojourn.analytic.competing_risks import Sums
from sojourn.analytic.refinement import NEGLIGIBLE
from sojourn.scenarios.model.scenario import Cohort, Scenario
from sojourn.scenarios.outcomes import Block
from sojourn.scenarios.parts import Floats

_PERSONAL = {"other_deaths", "life_years"}
_VISITS = {"screens", "false_positives", "true_negatives", "true_positives", "false_negatives"}
_BY_ROUND = {"screen_detected", "clinical", "incidental"} | _VISITS
_ROUNDING = 1e-15


class Totals:
    """Each sum as [stratum, arm, disease, ...], per person enrolled in the stratum."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.strata = [*scenario.stratum, "all"]
        self.shares = dict.fromkeys(self.strata, 0.0)
        for cohort in scenario.cohorts:
            self.shares[cohort.stratum] += cohort.share
        self._sums: Sums = {}
        # Where a stage has a least length, or screening stops, terms cancel to leave a true zero.
        histories = [h for cohort in scenario.cohorts for h in cohort.diseases.values()]
        stages = [
            time
            for h in histories
            for time in (h.early_to_late, h.early_to_clinical, h.late_to_clinical, *h.survival)
        ]
        cancels = (
            any(t.atom is not None or t.kinks[-1] for t in stages) or len(scenario.diseases) > 1
        )
        self._noise = _ROUNDING * (
            1_000 if any(h.onset.atom is not None for h in histories) else cancels
        )

    def add(self, cohort: Cohort, arm: int, sums: Sums) -> None:
        scenario = self.scenario
        own = [scenario.diseases.index(name) for name in cohort.diseases]
        weights = {len(self.strata) - 1: cohort.share}
        weights[self.strata.index(cohort.stratum)] = cohort.share / self.shares[cohort.stratum]
        for name, values in sums.items():
            values = np.where(values > self._noise, values, 0.0)
            personal = name in _PERSONAL or name in _VISITS
            if personal:
                values = values[None]
            if name not in self._sums:
                shape = [1 if personal else len(scenario.diseases), *values.shape[1:]]
                if name in _BY_ROUND:
                    shape[-1] = max(scenario.rounds) + 1
                self._sums[name] = np.zeros((len(self.strata), len(scenario.arm), *shape))
            cells = ([0] if personal else own, *(slice(n) for n in values.shape[1:]))
            for stratum, weight in weights.items():
                self._sums[name][stratum, arm][cells] += weight * values

    def _get(self, name: str, *totalled: int) -> Floats:
        """A sum with `all` added along the disease axis and along others."""
        values = self._sums[name]
        return _with_all(values, *([2] if values.shape[2] > 1 else []), *totalled)

    def _paths(self, name: str) -> Floats:
        """A sum by path, as [..., stage found, stage presenting, ...] with their totals."""
        paths = self._get(name)
        square = np.insert(paths, 2, 0, axis=3).reshape(*paths.shape[:3], 2, 2, *paths.shape[4:])
        return _with_all(square, 3, 4)

    def outcomes(self) -> dict[str, Block]:
        found = {
            name: self._get(name, 3, 4) for name in ("screen_detected", "clinical", "incidental")
        }
        diagnosed = np.sum([values[..., -1:] for values in found.values()], axis=0)
        late = diagnosed[:, :, :, 1:2]
        deaths, other, years = (
            self._get(name)[..., None, None]
            for name in ("disease_deaths", "other_deaths", "life_years")
        )
        visits = {name: self._get(name, 3)[:, :, :, None] for name in _VISITS}
        positive, negative = visits["true_positives"], visits["true_negatives"]
        lead = _ratio(self._paths("lead_years"), self._paths("lead_cases"))
        prevented = -_change(deaths)
        values = found | {
            "diagnosed": diagnosed,
            "late_stage": late,
            "overdiagnosed": self._get("overdiagnosed", 3)[..., None],
            "lead_time": lead[..., -1:],
            "stage_shift": _reduction(late),
            "excess_incidence": _change(diagnosed),
            "disease_deaths": deaths,
            "mortality_reduction": _reduction(deaths),
            "number_needed_to_screen": _ratio(np.ones_like(prevented), prevented),
            "other_deaths": other,
            "life_years": years,
            "life_years_gained": _change(years),
            "screens": visits["screens"],
            "false_positives": visits["false_positives"],
            "ppv": _ratio(positive, positive + visits["false_positives"]),
            "npv": _ratio(negative, negative + visits["false_negatives"]),
        }
        return {name: Block(cells) for name, cells in values.items()}

    def yearly(self) -> dict[str, Block]:
        modes = ("screen_detected", "clinical", "incidental")
        diagnosed = np.sum([self._get(f"{mode}_by", 3) for mode in modes], axis=0)[..., None, :]
        late = diagnosed[:, :, :, 1:2]
        deaths = self._get("disease_deaths_by")[..., None, None, :]
        values = {
            "diagnosed": diagnosed,
            "late_stage": late,
            "overdiagnosed": self._get("overdiagnosed_by", 3)[..., None, :],
            "excess_incidence": _change(diagnosed),
            "stage_shift": _reduction(late),
            "disease_deaths": deaths,
            "mortality_reduction": _reduction(deaths),
        }
        return {name: Block(cells) for name, cells in values.items()}

    def durations(self) -> dict[str, Block]:
        leading = self._paths("lead_cases")[..., None]
        values = {
            "lead_time_cdf": _share(self._paths("lead_within"), leading),
            "lead_time_mean": _ratio(self._paths("lead_years")[..., None], leading),
        }
        sojourns = {
            "screen_detected": self._paths("screen_detected_sojourn"),
            "clinical": self._get("clinical_sojourn", 3)[..., None, :],
        }
        cases = {mode: self._get(mode, 3, 4)[..., None, -1:] for mode in sojourns}
        dead = {mode: self._get(f"{mode}_dead", 3)[..., None, :] for mode in sojourns}
        for mode, sums in sojourns.items():
            values[f"{mode}_sojourn_cdf"] = _share(sums[..., :-2], sums[..., -1:])
            values[f"{mode}_sojourn_mean"] = _ratio(sums[..., -2:-1], sums[..., -1:])
            values[f"{mode}_survival"] = 1 - _share(dead[mode], cases[mode])
        values["survival"] = 1 - _share(np.add(*dead.values()), np.add(*cases.values()))
        return {name: Block(cells) for name, cells in values.items()}


def _with_all(values: Floats, *axes: int) -> Floats:
    for axis in axes:
        values = np.concatenate([values, values.sum(axis=axis, keepdims=True)], axis=axis)
    return values


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Undefined where the denominator is too small for the solver to vouch for."""
    ratio = np.full(np.broadcast_shapes(top.shape, bottom.shape), np.nan)
    return np.asarray(np.divide(top, bottom, out=ratio, where=bottom > NEGLIGIBLE))


def _share(part: Floats, whole: Floats) -> Floats:
    return np.minimum(_ratio(part, whole), 1)


def _change(values: Floats) -> Floats:
    """Each arm less the first. A difference that is only rounding is no difference."""
    change = values - values[:, :1]
    return np.where(np.abs(change) > 1e-11 * values[:, :1], change, 0.0)


def _reduction(values: Floats) -> Floats:
    return _ratio(0 - _change(values), values[:, :1])
