"""Data sets in each layout, counted from simulated lives. They owe nothing to the exact solver."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sojourn.microsim.simulation import people_blocks
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.disease import STAGES
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats

_LONGEST = 120.0
_AGE_GROUPS = tuple(range(5, 90, 5))
_DECIMALS = 6


@dataclass(frozen=True)
class Request:
    """`by` holds any of stratum, age and stage. `breaks` cut periods, or age groups."""

    kind: str
    arm: str
    disease: str
    by: Sequence[str]
    breaks: Sequence[float] | None


Layout = Callable[[pd.DataFrame, Floats, Request, float], pd.DataFrame]


def simulated(
    scenario: Scenario, request: Request, size: int | None, seed: int, jobs: int | None
) -> pd.DataFrame:
    arm = scenario.arm[request.arm]
    if (arm.policy or arm.workup) and request.kind in ("periods", "people"):
        raise InputError(
            f"arm {request.arm}: data of kind {request.kind} need screens and diagnoses at set "
            "times; remove the policy or work-up, or ask for rounds"
        )
    # The arms of a trial hold different people.
    position = list(scenario.arm).index(request.arm)
    seed = int(np.random.SeedSequence([seed, position]).generate_state(1)[0])
    study, (layout, keys) = _study(scenario, request), LAYOUTS[request.kind]
    engine = "simpy" if study.arm[request.arm].policy or study.arm[request.arm].workup else "fast"
    times = {c.entry_age: np.array([v.time for v in c.visits[request.arm]]) for c in study.cohorts}
    parts = [
        layout(own, times[age], request, study.follow_up).assign(stratum=stratum, age=age)
        for block in people_blocks(study, engine=engine, size=size, seed=seed, jobs=jobs)
        for (stratum, age), own in block[block.disease == request.disease].groupby(
            ["stratum", "entry_age"], observed=True
        )
    ]
    if not any(map(len, parts)):
        raise InputError(
            f"arm {request.arm} gave no rows of kind {request.kind}; check it and size"
        )
    groups = ["stratum"] * ("stratum" in request.by)
    groups += ["age"] * ("age" in request.by and request.kind in ("rounds", "periods"))
    whole = pd.concat([part for part in parts if len(part)])
    sums = {name: "max" if name == "years_to" else "sum" for name in whole.columns[:-2]}
    table = whole.groupby(groups + keys, as_index=False, dropna=False).agg(
        {name: how for name, how in sums.items() if name not in keys}
    )
    return table.assign(source="simulated")


def _study(scenario: Scenario, request: Request) -> Scenario:
    """The scenario with one arm and an end; for a registry, unscreened and from birth."""
    tables = scenario.document()
    tables.pop("trial", None)
    tables.pop("curves", None)
    tables["arm"] = {request.arm: scenario.arm[request.arm]}
    population = tables.setdefault("population", {})
    if request.kind == "incidence":
        tables["arm"] = {request.arm: {}}
        for stratum in tables.get("stratum", {}).values():
            stratum.pop("entry_age", None)
        mortal = all(cohort.mortality.ever for cohort in scenario.cohorts)
        oldest = (request.breaks or _AGE_GROUPS)[-1]
        population |= {"entry_age": 0, "follow_up": max(_LONGEST, oldest) if mortal else oldest}
    population.setdefault("follow_up", _LONGEST)
    return Scenario.build(tables, scenario.origin, scenario.folder)


def _screened(people: pd.DataFrame) -> NDArray[np.bool_]:
    """Who (person, round) came while this disease was undiagnosed."""
    letters = people.results.to_numpy(str).astype(bytes)
    codes = letters.view(np.uint8).reshape(len(people), -1)
    last = people["round"].to_numpy(float, na_value=math.inf)
    return np.asarray(
        (codes > 0) & (codes != ord(".")) & (np.arange(codes.shape[1]) < last[:, None])
    )


def _stages(people: pd.DataFrame, name: str, request: Request) -> dict[str, NDArray[np.bool_]]:
    """Each column of a count, with the people who belong in it."""
    if "stage" not in request.by:
        return {name or "cases": np.ones(len(people), dtype=bool)}
    return {f"{name}_{s}".lstrip("_"): (people.stage == s).to_numpy() for s in STAGES}


def _rounds(people: pd.DataFrame, times: Floats, request: Request, end: float) -> pd.DataFrame:
    screened = _screened(people)
    rounds = np.arange(1, screened.shape[1] + 1)
    then = screened & (people["round"].to_numpy(float, na_value=0)[:, None] == rounds)
    table = {"round": rounds, "screened": screened.sum(axis=0)}
    for name, mode in (("screen_detected", "screen_detected"), ("interval", "clinical")):
        for column, own in _stages(people, name, request).items():
            table[column] = then[own & (people["mode"] == mode).to_numpy()].sum(axis=0)
    return pd.DataFrame(table).query("screened > 0")


def _spans(
    people: pd.DataFrame,
    request: Request,
    names: dict[str, str],
    spans: Sequence[tuple[float, float]],
) -> pd.DataFrame:
    """Person-years, and the cases of each mode under its name, in spans of years since entry."""
    low, high = np.array(spans).T
    left = np.fmin(people.diagnosis, people.exit).to_numpy()
    table = {"person_years": [np.clip(left - a, 0, b - a).sum() for a, b in spans]}
    for mode, name in names.items():
        for column, own in _stages(people, name, request).items():
            when = left[own & (people["mode"] == mode).to_numpy()][:, None] - 1e-8
            table[column] = ((when > low) & (when <= high)).sum(axis=0)
    return pd.DataFrame(table)


def _cut(length: float, breaks: Sequence[float]) -> Iterator[tuple[float, float]]:
    edges = [0.0, *(cut for cut in breaks if cut < length - 1e-6), length]
    return (pair for pair in pairwise(edges) if pair[1] - pair[0] > 1e-6)


def _periods(people: pd.DataFrame, times: Floats, request: Request, end: float) -> pd.DataFrame:
    starts = np.r_[0.0, times, end]
    labels = [
        (k, *span)
        for k, gap in enumerate(np.diff(starts))
        for span in _cut(gap, request.breaks or ())
    ]
    if not labels:
        return pd.DataFrame()
    spans = [(starts[k] + low, starts[k] + high) for k, low, high in labels]
    counts = _spans(people, request, {"clinical": "clinical", "incidental": "incidental"}, spans)
    table = pd.DataFrame(labels, columns=["round", "years_from", "years_to"]).round(_DECIMALS)
    return table.join(counts).query("person_years > 0")


def _incidence(people: pd.DataFrame, times: Floats, request: Request, end: float) -> pd.DataFrame:
    breaks = request.breaks or _AGE_GROUPS
    spans = list(_cut(end, breaks))
    ages = [f"{low:g}+" if low == breaks[-1] else f"{low:g}-{high - 1:g}" for low, high in spans]
    counts = _spans(people, request, {"clinical": ""}, spans)
    return (
        pd.DataFrame({"age_group": pd.Categorical(ages, ages)})
        .join(counts)
        .query("person_years > 0")
    )


def _stage(people: pd.DataFrame, request: Request) -> Any:
    return people.stage.astype(object).where(people.stage.notna() & ("stage" in request.by), "")


def _survival(people: pd.DataFrame, times: Floats, request: Request, end: float) -> pd.DataFrame:
    cases = people[people["mode"].isin(["screen_detected", "clinical"])]
    return pd.DataFrame(
        {
            "detection": cases["mode"].astype(object),
            "stage": cases.stage.astype(object),
            "years": (cases.exit - cases.diagnosis).round(9),
            "died": (cases.cause == "this_disease").astype(int),
            "count": 1,
        }
    )


def _people(people: pd.DataFrame, times: Floats, request: Request, end: float) -> pd.DataFrame:
    entry = float(people.entry_age.iloc[0])
    ages = np.round(entry + times, _DECIMALS)
    patterns, back = np.unique(_screened(people), axis=0, return_inverse=True)
    texts = np.array([";".join(map(str, ages[np.flatnonzero(came)].tolist())) for came in patterns])
    left = np.round(entry + np.fmin(people.diagnosis, people.exit).to_numpy(), _DECIMALS)
    found = (people["mode"] == "screen_detected").to_numpy()
    left[found] = ages[people["round"][found].to_numpy(int) - 1]
    return pd.DataFrame(
        {
            "entry_age": round(entry, _DECIMALS),
            "screen_ages": texts[back],
            "exit_age": left,
            "outcome": people["mode"].astype(object).replace("undiagnosed", "censored"),
            "stage": _stage(people, request),
            "count": 1,
        }
    )


LAYOUTS: dict[str, tuple[Layout, list[str]]] = {
    "rounds": (_rounds, ["round"]),
    "periods": (_periods, ["round", "years_from"]),
    "incidence": (_incidence, ["age_group"]),
    "survival": (_survival, ["detection", "stage", "years", "died"]),
    "people": (_people, ["entry_age", "screen_ages", "exit_age", "outcome", "stage"]),
}
