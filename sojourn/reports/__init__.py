"""A result as one self-contained page, or as tables in a notebook."""

from functools import cache
from os import PathLike
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sojourn.reports.assumptions import assumptions, without_folders
from sojourn.reports.page import Page, frame_table
from sojourn.results.base import Result
from sojourn.results.views import view
from sojourn.scenarios.files.writing import check_outputs, write_text
from sojourn.scenarios.loading import input_files

__all__ = ["notebook_html", "write_report"]

_NOTEBOOK_ROWS = 40


def write_report(result: Result, path: str | PathLike[str]) -> None:
    """Write the answer, then the figures, tables and assumptions, as one HTML file."""
    from sojourn.reports.drawing import drawn

    against = getattr(result, "against", None)
    inputs = (*input_files(result.scenario), *([Path(against)] if against else []))
    check_outputs([path], inputs)
    page = _page(result)
    figures, left_out = drawn(page.figures())
    text = (
        _templates()
        .get_template("report.html")
        .render(
            page=page,
            result=result,
            figures=figures,
            left_out=left_out,
            assumptions=assumptions(result.scenario) if result.scenario else [],
            tidy=without_folders(result),
        )
    )
    write_text(path, text, inputs)


def notebook_html(result: Result) -> str:
    """The answer, the warnings and the main table. It draws and computes nothing."""
    page = _page(result)
    tables = [own.head(_NOTEBOOK_ROWS) for own in page.tables[:1]]
    template = _templates().get_template("notebook.html")
    return template.render(page=page, tables=tables, result=result, tidy=without_folders(result))


def _page(result: Result) -> Page:
    if module := view(__name__, result):
        page: Page = module.page(result)
        return page
    return Page(kind="Result", title="Sojourn", answer="", tables=[frame_table("", result.table)])


@cache
def _templates() -> Environment:
    return Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
