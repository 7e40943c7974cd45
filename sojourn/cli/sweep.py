"""sojourn sweep"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from sojourn.cli import options
from sojourn.cli.terminal import tell
from sojourn.scenarios.errors import InputError


class Table(StrEnum):
    outcomes = "outcomes"
    intervals = "intervals"
    frontier = "frontier"


def command(
    scenario: options.ScenarioArgument,
    grid: Annotated[
        list[str] | None,
        Option(
            metavar="PATH=VALUES",
            help="An axis: values between commas, or FIRST:LAST:STEP. Repeat it for more axes.",
        ),
    ] = None,
    draw: Annotated[
        list[str] | None,
        Option(metavar="PATH=DISTRIBUTION", help="A parameter to draw, as from 'beta(35, 65)'."),
    ] = None,
    draws: Annotated[
        str | None,
        Option(metavar="N|FILE", help="How many draws to make, or a file of them from a fit."),
    ] = None,
    measure: Annotated[
        list[str] | None, Option(metavar="NAME", help="Keep only this outcome. May be repeated.")
    ] = None,
    cost: Annotated[
        str, Option(metavar="NAME", help="screens, false_positives or overdiagnosed.")
    ] = "screens",
    benefit: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="life_years_gained (the default if the disease kills), late_stage_avoided or "
            "deaths_avoided.",
        ),
    ] = None,
    level: Annotated[float, Option(help="The share of the draws inside an interval.")] = 0.95,
    engine: options.EngineOption = options.Engine.fast,
    size: options.SizeOption = None,
    seed: options.SeedOption = 1,
    jobs: options.JobsOption = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write the outcomes to a .parquet or .csv file. The same command then resumes.",
        ),
    ] = None,
    table: Annotated[Table, Option(help="Which table csv and json give.")] = Table.outcomes,
    form: options.FormatOption = options.Format.text,
    report: options.ReportOption = None,
    save: options.SaveOption = None,
) -> None:
    """Run a scenario over a grid or over parameter draws, and find the efficient strategies."""
    from sojourn.cli.output import finish, progress_bar
    from sojourn.commands.sweep.study import store_of, sweep
    from sojourn.scenarios.files.writing import check_outputs
    from sojourn.scenarios.loading import input_files

    source = _count_or_file(draws)
    inputs: list[Path | str] = [
        *input_files(scenario),
        *([source] if isinstance(source, str) else []),
    ]
    check_outputs([report, save, out, out and store_of(out)], inputs)
    if table is Table.intervals and draws is None:
        raise InputError("intervals are taken across draws; give --draws")
    if table is not Table.outcomes and form is options.Format.text:
        raise InputError(f"--table {table} needs --format csv or --format json")
    with _hint_to_resume(out), progress_bar("Sweeping") as progress:
        result = sweep(
            scenario,
            grid=_by_path("--grid", grid, "arm.ct.attendance=0.6,0.8"),
            distributions=_by_path("--draw", draw, "'arm.ct.attendance=beta(8, 2)'"),
            draws=source,
            measures=measure or (),
            cost=cost,
            benefit=benefit,
            level=level,
            engine=engine,
            size=size,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
    chosen = result.table if table is Table.outcomes else getattr(result, table)
    if chosen is None:
        raise InputError("there is no frontier; it needs from two to a million strategies")
    finish(result, form, result.__str__, report, save, chosen)


@contextmanager
def _hint_to_resume(out: Path | None) -> Iterator[None]:
    from sojourn.commands.sweep.resuming import hint

    logging.disable()  # Dask logs a traceback for what our one line says
    try:
        yield
    except KeyboardInterrupt:
        tell(f"The sweep was interrupted; {hint(out)}.")
        raise
    finally:
        logging.disable(logging.NOTSET)


def _count_or_file(draws: str | None) -> float | str | None:
    if draws is None or not re.fullmatch(r"-?\d+(_\d+)*(\.\d*)?(e\d+)?", draws):
        return draws
    return int(draws) if draws.isdecimal() and len(draws) < 30 else float(draws)


def _by_path(option: str, given: list[str] | None, example: str) -> dict[str, str]:
    found = {}
    for text in given or ():
        path, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not path:
            raise InputError(f"{option} is {text!r:.100}; write it as in {option} {example}")
        if path in found:
            raise InputError(f"{path}: is varied twice; put all its values in one {option}")
        found[path] = values
    return found
