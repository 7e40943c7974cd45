"""Running a scenario."""

from os import PathLike
from pathlib import Path

import pandas as pd

from sojourn.commands.engines import Progress, estimate, resized
from sojourn.commands.table_files import check_people_file, write_people
from sojourn.results.run import RunResult
from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.loading import Source, input_files, load
from sojourn.scenarios.options import checked_jobs, checked_seed, whole_number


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
        from sojourn.microsim.simulation import people_blocks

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
    from sojourn.microsim.timeline import timeline as in_arm

    loaded = load(scenario)
    person, seed = whole_number("person", person, 0, limits.SIZE), checked_seed(seed)
    arms = {arm: in_arm(loaded, person, arm, seed) for arm in loaded.arm}
    return pd.concat(arms, names=["arm"]).reset_index("arm").reset_index(drop=True)
