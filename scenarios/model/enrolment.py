"""What the people of one stratum and entry age have: their diseases, visits and mortality."""

from collections.abc import Collection, Mapping, Sequence

from pydantic import ValidationError

from sojourn.scenarios import limits, paths
from sojourn.scenarios.distributions import Distribution, Piecewise
from sojourn.scenarios.model.arms import SAME_TIME, Arm, Schedule, Visit
from sojourn.scenarios.model.disease import Disease
from sojourn.scenarios.model.history import History
from sojourn.scenarios.model.population import Stratum
from sojourn.scenarios.model.references import all_known
from sojourn.scenarios.parts import explain


def stratum_histories(
    name: str, stratum: Stratum, shared: Mapping[str, Disease], order: Sequence[str]
) -> dict[str, History]:
    """A stratum's diseases: the `shared` ones with its own changes and risks, in an `order`."""
    where = f"stratum.{name}"
    changes = stratum.disease or {}
    all_known(stratum.diseases or (), [*shared, *changes], f"{where}.diseases", "disease")
    kept = shared if stratum.diseases is None else stratum.diseases
    present = [d for d in order if d in kept or d in changes]
    risk = (
        stratum.risk if isinstance(stratum.risk, Mapping) else dict.fromkeys(present, stratum.risk)
    )
    all_known(risk, present, f"{where}.risk", "disease")
    if not present:
        raise ValueError(f"{where}.diseases: is empty; name at least one disease")
    histories = {}
    for disease in present:
        parts = [part for part in (shared.get(disease), changes.get(disease)) if part]
        whole = parts[0]
        if disease in changes or not isinstance(whole, Disease):
            merged = paths.merged_disease([part.document() for part in parts])
            try:
                whole = Disease.model_validate(merged)
            except ValidationError as error:
                raise explain(error, f"{where}.disease.{disease}") from None
        histories[disease] = whole.history(risk.get(disease, 1.0))
    return histories


def offered_visits(
    arms: Mapping[str, Arm], age: float, follow_up: float
) -> dict[str, tuple[Visit, ...]]:
    """The visits that each arm offers to a person who enters at an age."""
    offered = {}
    for name, arm in arms.items():
        try:
            offered[name] = arm.visits(age, follow_up)
        except ValueError as error:
            raise ValueError(f"arm.{name}.screens: {error}") from None
        if (rounds := len(offered[name])) > limits.SCREENS:
            raise ValueError(f"arm.{name}: has {rounds:,} rounds; the limit is {limits.SCREENS:,}")
    return offered


def late_screen(name: str, arm: Arm, entry_ages: Collection[float], years: float) -> str | None:
    """What is wrong with an arm's screens, if people are followed for so many years."""
    for screens in arm.schedules.values() if entry_ages else ():
        if isinstance(screens, Schedule) and screens.by_age:
            if not any(arm.visits(age, years) for age in entry_ages):
                return (
                    f"arm.{name}.screens: no screening age falls between entry and the end "
                    "of follow-up; check the ages, entry_age and follow_up"
                )
            continue
        last = max(screens.times(0) if isinstance(screens, Schedule) else screens, default=0)
        if last >= years + SAME_TIME:
            return (
                f"arm.{name}.screens: the screen at {last:g} comes after the end of follow-up "
                f"({years:g}); screens are in years since entry, so lengthen "
                "follow_up, drop the screen, or write { ages = [...] } for ages"
            )
    return None


def check_mortality(mortality: Distribution, age: float, follow_up: float) -> None:
    """Refuse a life table that is too short, and an entry age that nobody reaches."""
    if isinstance(mortality, Piecewise) and mortality.covers:
        first, last = mortality.covers
        end = min(age + follow_up, limits.YEARS)
        if age < first - SAME_TIME or end > last + SAME_TIME:
            until = "for life" if end == limits.YEARS else f"to {end:g}"
            span = f"from {first:g}" if last == limits.YEARS else f"{first:g} to {last:g}"
            raise ValueError(
                f"population.mortality: the life table covers ages {span}, but people are "
                f"followed from {age:g} {until}; use a longer table, or change entry_age or "
                "follow_up"
            )
    if mortality.sf(age) < 1e-12:
        raise ValueError(
            f"population: nobody lives to the entry age {age:g}; check entry_age and "
            "mortality, whose rates are per person a year, not per 1,000 or 100,000"
        )
