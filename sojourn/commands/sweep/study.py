"""A sweep from start to end: check every point, work through them, and gather the tables."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from numbers import Real
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from sojourn.commands.engines import ENGINES, Progress, resized
from sojourn.commands.sweep import store
from sojourn.commands.sweep.checks import Checked, check
from sojourn.commands.sweep.draws import DrawSource, gather
from sojourn.commands.sweep.frontier import BENEFITS, COSTS
from sojourn.commands.sweep.grid import axis
from sojourn.commands.sweep.plan import Plan
from sojourn.commands.sweep.resuming import confirm, hint
from sojourn.commands.sweep.scheduling import Runner, check_scheduler
from sojourn.commands.sweep.strategies import Comparison
from sojourn.commands.sweep.tables import Reader
from sojourn.commands.table_files import check_people_file, write_people
from sojourn.results.labels import label
from sojourn.results.sweep import SweepResult
from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.files.writing import check_outputs
from sojourn.scenarios.loading import Source, input_files, read
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.options import checked_jobs, checked_seed
from sojourn.scenarios.outcomes import MEASURES
from sojourn.scenarios.workers import WorkerError


def sweep(
    scenario: Source,
    *,
    grid: Mapping[str, Any] | None = None,
    distributions: Mapping[str, Any] | None = None,
    draws: DrawSource | None = None,
    measures: Sequence[str] = (),
    cost: str = "screens",
    benefit: str | None = None,
    level: float = 0.95,
    engine: str = "fast",
    size: float | None = None,
    seed: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """The outcomes at every place on a grid, for every draw of the uncertain parameters.

    `grid` gives the values of each dotted path, and `distributions` the distribution of each, as
    in `"beta(35, 65)"`. `draws` is the number to make, or draws already made: a table, a file or a
    fit. `measures` keeps only some of the outcomes. The frontier sets `cost` against `benefit`.

    `out` names a Parquet or CSV file for the outcomes. Finished points are kept beside it, and the
    same call resumes from them. `scheduler` is the address of a Dask cluster to do the work.
    """
    measures = (measures,) if isinstance(measures, str) else tuple(map(str, measures))
    seed, jobs = checked_seed(seed), checked_jobs(jobs)
    _check_options(engine, measures, cost, benefit, level)
    if scheduler is not None:
        check_scheduler(scheduler, jobs)
    plan = _plan(scenario, grid, distributions, draws, size, seed)
    checked = check(plan, engine)
    benefit = _benefit(benefit, checked)
    inputs = [*input_files(plan.scenario), *checked.files]
    inputs += [plan.draws.file] if plan.draws and plan.draws.file else []
    runner = Runner(checked.tables, str(engine), seed, jobs, scheduler)
    used_seed = None if engine == "analytic" and not distributions else seed
    identity = checked.identity(str(engine), used_seed)
    with _store_path(out, inputs) as path, store.opened(path, identity) as kept:
        reader = Reader(plan, kept, measures)
        redone = confirm(plan, kept, runner, path, checked.code)
        _fill(reader, runner, out is not None, progress or (lambda done, total: None))
        table, notes = _outcomes(reader, out, inputs)
        intervals, gaps = reader.intervals(level) if plan.draws else (None, [])
        comparison = Comparison(reader, str(cost), benefit, level)
        frontier = None
        if plan.places * len(plan.scenario.arm) <= limits.ROWS:
            frontier = comparison.table()
        else:
            gaps.append(f"the frontier is left out: it could have over {limits.ROWS:,} rows")
    return SweepResult(
        table=table,
        scenario=plan.scenario,
        engine=str(engine),
        seed=used_seed,
        warnings=(*(plan.draws.notes if plan.draws else ()), *redone, *notes, *gaps),
        grid={own.name: list(own.labels) for own in plan.axes},
        distributions={name: label(law) for name, law in (distributions or {}).items()},
        draws=plan.draws.table.reset_index(drop=True) if plan.draws else None,
        intervals=intervals,
        frontier=frontier,
        settings=comparison.settings,
        measures=measures,
        cost=str(cost),
        benefit=benefit,
        level=float(level),
    )._warned()


def store_of(out: str | PathLike[str]) -> Path:
    """Where the finished points of a sweep to `out` are kept."""
    return Path(f"{Path(out)}.sweep")


def _check_options(
    engine: str, measures: Sequence[str], cost: str, benefit: str | None, level: Any
) -> None:
    words: list[tuple[str, str, Sequence[str]]] = [
        ("engine", engine, ENGINES),
        ("cost", cost, COSTS),
    ]
    words += [("measure", measure, list(MEASURES)) for measure in measures]
    words += [] if benefit is None else [("benefit", benefit, list(BENEFITS))]
    for kind, word, known in words:
        if word not in known:
            raise InputError(f"unknown {kind} {word!r:.60}; {suggest(word, known)}")
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level is {level!r:.30}; give a share between 0 and 1, such as 0.95")


def _plan(
    source: Source,
    grid: Mapping[str, Any] | None,
    distributions: Mapping[str, Any] | None,
    draws: DrawSource | None,
    size: float | None,
    seed: int,
) -> Plan:
    for name, given in (("grid", grid), ("distributions", distributions)):
        if not isinstance(given, Mapping | None):
            raise InputError(f"{name} is a {type(given).__name__}; give a dict by dotted path")
    document = read(source)
    scenario = resized(source if isinstance(source, Scenario) else document.build(), size)
    axes = [axis(name, values) for name, values in (grid or {}).items()]
    plan = Plan(scenario, document.tables, axes, gather(scenario, draws, distributions or {}, seed))
    if size is not None and any(
        path in ("population", "population.size") for path, _ in plan.paths
    ):
        raise InputError("the sweep itself sets population.size; leave out size")
    return plan


def _benefit(asked: str | None, checked: Checked) -> str:
    if asked is None:
        return "life_years_gained" if checked.life_years else "late_stage_avoided"
    if asked != "late_stage_avoided" and not checked.deaths:
        raise InputError(
            f"{asked} needs a disease that kills; give it survival, or use late_stage_avoided"
        )
    if asked == "life_years_gained" and not checked.life_years:
        raise InputError(f"{asked} needs lives that end; give population.mortality or follow_up")
    return str(asked)


@contextmanager
def _store_path(out: str | PathLike[str] | None, inputs: Sequence[Path]) -> Iterator[Path]:
    try:
        if out is None:
            with TemporaryDirectory(prefix="sojourn-") as folder:
                yield Path(folder) / "points.sweep"
        else:
            check_people_file(Path(out), inputs)
            check_outputs([out, store_of(out)], inputs)
            yield store_of(out)
    except WorkerError as error:
        raise WorkerError(f"{error}. The sweep has stopped; {hint(out)}") from None


def _fill(reader: Reader, runner: Runner, streamed: bool, progress: Progress) -> None:
    plan = reader.plan
    left = np.flatnonzero(~reader.store.finished(plan.count)).tolist()
    progress(plan.count - len(left), plan.count)
    with closing(runner.run(left)) as results:
        for k, (point, record) in enumerate(results, 1):
            if isinstance(record, str):
                raise plan.error(point, record)
            reader.store.add(point, record)
            if k == 1:
                _check_room(plan, len(reader.wanted(record)), streamed)
            progress(plan.count - len(left) + k, plan.count)


def _check_room(plan: Plan, rows: int, streamed: bool) -> None:
    """Judge by one point whether the tables that are returned will fit in memory."""
    fewer = "keep fewer outcomes with --measure"
    if plan.draws and rows * plan.places > limits.ROWS:
        raise InputError(
            f"the intervals would have about {rows * plan.places:,} rows, and the limit is "
            f"{limits.ROWS:,}; {fewer}, or split the grid"
        )
    if not streamed and rows * plan.count > limits.ROWS:
        raise InputError(
            f"the table would have about {rows * plan.count:,} rows, and the limit in memory is "
            f"{limits.ROWS:,}; write them to a file with --out FILE.parquet, or {fewer}"
        )


def _outcomes(
    reader: Reader, out: str | PathLike[str] | None, inputs: Sequence[Path]
) -> tuple[pd.DataFrame, list[str]]:
    rows, _, notes = reader.survey
    if out is not None:
        # A column of a file has one type, and `round` holds both numbers and `all`.
        blocks = (block.astype({"round": str}) for block in reader.blocks())
        write_people(blocks, Path(out), inputs)
        if rows > limits.ROWS:
            note = f"the table's {rows:,} rows are too many for memory, and are only in {out}"
            return next(reader.blocks()).iloc[:0].copy(), [*notes, note]
    table = pd.concat(
        [b for k, b in enumerate(reader.blocks()) if len(b) or not k], ignore_index=True
    )
    absent = [name for name in reader.measures if not (table["measure"] == name).any()]
    return table, [*notes, *(f"no point has the measure {name}" for name in absent)]
