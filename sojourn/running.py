"""Running a scenario."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios import limits
from scenarios.errors import InputError, suggest
from scenarios.loading import Source, input_files, load
from scenarios.options import checked_jobs, checked_seed, whole_number
from scenarios.scenario import Scenario
from sojourn.engines import Progress, estimate, resized
from sojourn.people_files import check_people_file, write_people
from sojourn.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunResult(Result):
    """`table` is the outcome table. `curves` and `people` are there if they were asked for."""

    scenario: Scenario
    curves: pd.DataFrame | None = None
    people: pd.DataFrame | None = None

    def value(
        self,
        measure: str,
        arm: str | None = None,
        *,
        disease: str | None = None,
        stage: str = "all",
        round: int | str = "all",
        stratum: str = "all",
    ) -> float:
        """One cell of the table: by default of the last arm, for all diseases together."""
        diseases = self.scenario.diseases
        wanted: dict[str, Any] = {
            "arm": arm or list(self.scenario.arm)[-1],
            "measure": measure,
            "disease": disease or (diseases[0] if len(diseases) == 1 else "all"),
            "stage": stage,
            "round": round,
            "stratum": stratum,
        }
        rows = self.table if "stratum" in self.table else self.table.assign(stratum="all")
        for column, label in wanted.items():
            labels = rows[column].astype(str)
            if not (labels == str(label)).any():
                raise InputError(
                    f"no row has {column} {label!r}; {suggest(label, labels.unique())}"
                )
            rows = rows[labels == str(label)]
        return float(rows["value"].iloc[0])

    def __str__(self) -> str:
        from sojourn.summaries import run_summary

        return run_summary(self)


def run(
    scenario: Source,
    *,
    engine: str = "fast",
    size: float | None = None,
    seed: int = 1,
    jobs: int | None = None,
    curves: bool = False,
    people: bool | str | PathLike[str] = False,
    progress: Progress | None = None,
) -> RunResult:
    """The outcomes of every arm: simulated by `fast` or `simpy`, or exact by `analytic`.

    `curves` adds results by year and the distributions of lead time, sojourn time and survival.
    `people=True` adds a row for each person, arm and disease; a path streams those rows to a
    Parquet or CSV file instead. `progress(done, total)` is called as the work goes on.
    """
    loaded = resized(load(scenario), size)
    if people and engine == "analytic":
        raise InputError("the analytic engine has no people to list; use --engine fast")
    if not isinstance(people, bool):
        check_people_file(Path(people), input_files(loaded))
    seed, jobs = checked_seed(seed), checked_jobs(jobs)
    found = estimate(
        loaded,
        engine,
        seed=seed,
        jobs=jobs,
        curves=curves,
        people=people is True,
        progress=progress,
    )
    if not isinstance(people, bool):
        from microsim.simulation import people_blocks

        blocks = people_blocks(loaded, engine=str(engine), seed=seed, jobs=jobs)
        write_people(blocks, Path(people), input_files(loaded))
    return RunResult(
        table=found.table.drop(columns="base"),
        curves=None if found.curves is None else found.curves.drop(columns="base"),
        people=found.people,
        scenario=loaded,
        engine=str(engine),
        seed=None if engine == "analytic" else seed,
        warnings=found.notes,
    )._warned()


def timeline(scenario: Source, person: int, *, seed: int = 1) -> pd.DataFrame:
    """One person's life in each arm, event by event, as SimPy runs it. People count from 0."""
    from microsim.timeline import timeline as in_arm

    loaded = load(scenario)
    person, seed = whole_number("person", person, 0, limits.SIZE), checked_seed(seed)
    arms = {arm: in_arm(loaded, person, arm, seed) for arm in loaded.arm}
    return pd.concat(arms, names=["arm"]).reset_index("arm").reset_index(drop=True)
