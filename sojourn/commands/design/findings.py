"""The figures of a design, gathered one analysis at a time with what each assumes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from sojourn.commands.design.assurance import Assurance
from sojourn.commands.design.formulas import Signal, critical_z, screened_size, wilson
from sojourn.commands.design.planning import EVENTS, Plan, percent, years
from sojourn.scenarios.model.arms import SAME_TIME
from sojourn.scenarios.parts import Floats

if TYPE_CHECKING:
    from sojourn.commands.design.intended import EverPositive

_FEW_EVENTS = 10
_POWER_GAP = 0.01
_FALSE_ALARM = 1e-3
_SIZES = 60


class Findings:
    """What the exact risks give. Each `add_` method brings in an analysis that was asked for."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.outlook, self.trial = plan, plan.outlook, plan.outlook.trial
        self.values = self._basics()
        self.notes = [*self.outlook.expected.notes, *self._cautions()]
        self.assumptions = self._assumed()
        self._controls = self._ladder()
        self.by_size = {
            "total_size": (self._controls + screened_size(self.trial, self._controls)).astype(int),
            "power": self.outlook.signal.power(self._controls),
        }
        if self.trial.endpoint == "disease_deaths":
            self._add_log_rank()

    def answer(self) -> str:
        """The result in one sentence."""
        plan, trial, fall = self.plan, self.trial, self.values.get("relative_reduction", 0)
        arms = f"{plan.controls:,} in each arm"
        if plan.controls != plan.screened:
            arms = f"{plan.controls:,} controls and {plan.screened:,} screened"
        time = years(self.outlook.follow_up) + " from the last entry" * bool(trial.accrual_years)
        people, events = f"{plan.total:,} people ({arms})", EVENTS[str(trial.endpoint)]
        if fall <= 0:
            return f"With {people} followed for {time}, there is no fall in {events} to detect."
        aim = f"{percent(plan.power)} power to detect the expected {percent(fall)} fall in {events}"
        if plan.solved == "follow_up":
            return f"{people} need a follow-up of {time}, for {aim}."
        if plan.solved == "size":
            return f"The trial needs {people}, followed for {time}, for {aim}."
        return f"{people}, followed for {time}, give {aim}."

    def by_follow_up(self) -> pd.DataFrame:
        expected, monthly = self.outlook.expected, self.outlook.monthly
        needed = monthly.controls() + screened_size(self.trial, monthly.controls())
        columns = {
            "follow_up": expected.follow_ups,
            "control_risk": expected.risks[0],
            "screened_risk": expected.risks[1],
            "power": monthly.power(self.plan.controls),
            "total_size": pd.array(np.where(np.isfinite(needed), needed, np.nan), "Int64"),
        }
        return pd.DataFrame(columns)

    def _basics(self) -> dict[str, float]:
        plan, outlook, trial = self.plan, self.outlook, self.trial
        control, screened = outlook.risks
        values = {
            "size_per_arm": plan.controls,
            "screened_size": plan.screened,
            "total_size": plan.total,
            "follow_up": outlook.follow_up,
            "years": outlook.follow_up + trial.accrual_years,
            "control_risk": control,
            "screened_risk": screened,
            **({"relative_reduction": 1 - screened / control} if control else {}),
            "control_events": control * plan.controls,
            "screened_events": screened * plan.screened,
            "tests": float(outlook.screens @ [plan.controls, plan.screened]),
            "power": plan.power,
            "target_power": trial.power,
            "alpha": trial.alpha,
            "sides": trial.sides,
        }
        if np.isfinite(needed := float(outlook.signal.controls())):
            values["needed_size_per_arm"] = needed
        if outlook.best is not None:
            values["best_follow_up"] = outlook.expected.follow_ups[outlook.best]
        return values

    def _ladder(self) -> Floats:
        """Numbers of controls that run past both the chosen size and the one that is needed."""
        chosen, needed = self.plan.controls, float(self.outlook.signal.controls())
        most = max(2 * chosen, 1.5 * needed if needed < 20 * chosen else 0)
        return np.unique(np.r_[np.ceil(np.linspace(0, most, _SIZES + 1)[1:]), chosen])

    def _cautions(self) -> list[str]:
        notes = list(filter(None, [self.plan.shortfall()]))
        sizes, risks = (self.plan.controls, self.plan.screened), self.outlook.risks
        fewest = min(n * min(p, 1 - p) for n, p in zip(sizes, risks, strict=True))
        if fewest < _FEW_EVENTS and any(risks):
            notes.append(
                f"an arm expects fewer than {_FEW_EVENTS} people with the endpoint, or without "
                "it, so the formula for power is rough; confirm it with --replicates"
            )
        last = self.outlook.protocol.last_screen
        if self.outlook.follow_up < last - SAME_TIME:
            notes.append(
                f"follow-up ends before the screen at {years(last)}; later screens are not "
                "given, and their tests are not counted"
            )
        return notes

    def _assumed(self) -> list[str]:
        trial, protocol = self.trial, self.outlook.protocol
        several = len(protocol.diseases) > 1
        which = "any" if several and not trial.diseases else " or ".join(protocol.diseases)
        endpoint = f"death from the disease ({which})"
        if trial.endpoint == "late_stage":
            endpoint = (
                f"a late-stage diagnosis ({which})" + ", counting people, not cases" * several
            )
        said = [
            f"the endpoint is {endpoint}; risks are exact, and count everyone randomised, "
            "whether or not they attend",
            f"the test is the pooled z test of two proportions, {('one', 'two')[trial.sides - 1]}"
            f"-sided at {trial.alpha:g}, with no continuity correction; power counts only "
            "results in favour of screening",
            "power is Phi(((p0-p1)*sqrt(n) - z*s0) / s1), with s0^2 = p*(1-p)*(1+1/r) and "
            "s1^2 = p0*(1-p0) + p1*(1-p1)/r, for n controls at risk p0, r*n screened at risk p1, "
            "pooled risk p and critical value z",
        ]
        if trial.accrual_years:
            said.append(
                f"people enter evenly over {years(trial.accrual_years)}, and all are followed to "
                "one date; follow_up is that of the last to enter"
            )
        if trial.healthy_volunteer != 1:
            said.append(f"volunteers have {trial.healthy_volunteer:g} times the hazard of onset")
        return said

    def _add_analysis(self, name: str, signal: Signal) -> None:
        self.values[f"{name}_power"] = float(signal.power(self.plan.controls))
        if np.isfinite(controls := float(signal.controls())) and self.outlook.signal.effect:
            self.values[f"{name}_size_per_arm"] = controls

    def _add_log_rank(self) -> None:
        self._add_analysis("log_rank", self.outlook.log_rank)
        self.assumptions.append(
            "the log-rank figures come from the exact deaths and people at risk over time, with "
            "other deaths censored and no assumption of proportional hazards"
        )
        if abs((power := self.values["log_rank_power"]) - self.plan.power) > _POWER_GAP:
            self.notes.append(
                f"the log-rank test has {percent(power)} power, where two proportions have "
                f"{percent(self.plan.power)}; if it is the trial's test, use log_rank_size_per_arm"
            )

    def add_intended_effect(self, positive: "EverPositive | None") -> None:
        if positive is None:
            self.notes.append(
                "the intended-effect analysis is left out: nobody tests positive, or all who do "
                "fare alike"
            )
            return
        self._add_analysis("intended_effect", positive.signal)
        self.values |= {
            "ever_positive": positive.share,
            "ever_positive_control_risk": positive.risks[0],
            "ever_positive_screened_risk": positive.risks[1],
            "z_ratio": positive.z_ratio(self.outlook.signal),
            "z_ratio_se": positive.z_ratio_se(self.outlook.signal),
        }
        self.by_size["intended_effect_power"] = positive.signal.power(self._controls)
        self.assumptions.append(
            "the intended-effect analysis compares two proportions among people who ever test "
            "positive; controls give specimens as the screened do, and these lose nothing in "
            "storage. The difference between the arms is exact, but the number and risk of the "
            f"ever-positive have no exact twin, and come from {positive.people:,} simulated people"
        )

    def add_replicates(self, rows: Floats) -> None:
        """`rows` are those of `replicates.replicate`."""
        count, critical = len(rows), critical_z(self.trial)
        deaths = self.trial.endpoint == "disease_deaths"
        self.values["replicates"] = count
        self._add_simulated("power", rows[:, 0], "log_rank_power" if deaths else "power")
        rejected = (np.abs(rows[:, 0]) if self.trial.sides == 2 else rows[:, 0]) > critical
        self.values["simulated_rejection_rate"] = float(rejected.mean())
        self.values["simulated_control_events"] = float(rows[:, 2].mean())
        self.values["simulated_screened_events"] = float(rows[:, 3].mean())
        if "intended_effect_power" in self.values:
            self._add_simulated("intended_effect_power", rows[:, 1], "intended_effect_power")
        test = "the log-rank test" if deaths else "the same test"
        self.assumptions.append(
            f"simulated power is from {count:,} trials, each with different people in each arm "
            f"and analysed by {test}; its interval is Wilson's, at 95%"
        )

    def _add_simulated(self, name: str, z: Floats, twin: str) -> None:
        count, wins = len(z), int((z > critical_z(self.trial)).sum())
        lower, upper = wilson(wins, count)
        self.values[f"simulated_{name}"] = wins / count
        self.values |= {f"simulated_{name}_lower": lower, f"simulated_{name}_upper": upper}
        power = self.values[twin]
        if min(bdtr(wins, count, power), bdtrc(wins - 1, count, power)) < _FALSE_ALARM / 2:
            self.notes.append(
                f"simulated_{name} ({percent(wins / count)}) is further from the formula's "
                f"{percent(power)} than chance allows; trust the simulation"
            )

    def add_assurance(self, assurance: Assurance) -> pd.DataFrame:
        """Returns the risks and the power at each draw."""
        powers = assurance.signal.power(self.plan.controls)
        helps = float((assurance.signal.effect > 0).mean())
        self.values |= {"draws": len(powers), "assurance": float(powers.mean())}
        self.values["assurance_se"] = float(powers.std(ddof=1) / np.sqrt(len(powers)))
        self.values["share_of_draws_with_benefit"] = helps
        if controls := assurance.controls():
            self.values["assurance_size_per_arm"] = controls
        else:
            self.notes.append(
                f"no size gives {100 * self.trial.power:g}% assurance: screening has a benefit at "
                f"this follow-up in {helps:.1%} of the draws"
            )
        self.by_size["assurance"] = assurance.at(self._controls)
        self.notes += assurance.notes
        self.assumptions.append(
            f"assurance is the power of two proportions, averaged over {len(powers):,} draws; its "
            "standard error takes them as independent"
        )
        control, screened = assurance.risks
        return pd.DataFrame({"control_risk": control, "screened_risk": screened, "power": powers})
