"""The page of the papers' figures."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from sojourn import plots
from sojourn.reports.page import Figure, Page, Table, counted
from sojourn.results.reproduction import ReproductionResult

_VERDICTS = ("matches", "close", "differs")


def page(result: ReproductionResult) -> Page:
    table, papers = result.table.assign(printed=result.printed), result.papers
    source = next(iter(papers.values())) if len(papers) == 1 else counted(len(papers), "paper")
    tally = zip(_tally(table), ("match", "are close to", "differ from"), strict=True)
    *most, last = [f"{verb} {count}" for count, verb in tally if count != "0"]
    parts = {paper: table[table["paper"] == paper] for paper in papers}
    tables = [_paper(papers[paper], own) for paper, own in parts.items()]
    if len(papers) > 1:
        rows = [[papers[paper], *_tally(own)] for paper, own in parts.items()]
        tables.insert(0, Table("By paper", ["Paper", "Match", "Close", "Differ"], rows))
    return Page(
        kind="Published figures, computed afresh",
        title=f"Reproducing {source}",
        answer=(
            f"Of {counted(len(table), 'figure')} printed in {source}, ours "
            f"{', '.join(most)}{' and ' * bool(most)}{last}."
        ),
        detail=(
            "A match is to the paper's own rounding. Close is within a stated tolerance, where an "
            "input was rounded or not published. The notes under each table give the causes."
        ),
        figures=partial(_figures, result),
        tables=tables,
        method=lambda: [
            f"{citation} starts from the library scenario {paper}."
            for paper, citation in papers.items()
            if result.scenario is None
        ],
    )


def _tally(table: pd.DataFrame) -> list[str]:
    return [f"{(table['verdict'] == verdict).sum():,}" for verdict in _VERDICTS]


def _figures(result: ReproductionResult) -> Iterator[Figure]:
    for paper, citation in result.papers.items():
        own = result.table[result.table["paper"] == paper]
        caption = "A point for each printed figure"
        caption += " other than 0." if (own["published"] == 0).any() else "."
        height = max(1.6, 0.3 * own["table"].nunique())
        yield Figure(citation, partial(plots.published, result, paper=paper), caption, height)


def _paper(citation: str, own: pd.DataFrame) -> Table:
    notes, rows = list(dict.fromkeys(filter(None, own["note"]))), []
    for row in own.itertuples():
        # One digit more than the paper has, so that a match can be seen to round to it.
        computed = f"{row.computed:z.{len(row.printed.partition('.')[2]) + 1}f}"
        note = f"\u00a0[{notes.index(row.note) + 1}]" if row.note else ""
        rows.append([row.table, row.quantity, row.printed, computed, row.verdict + note])
    header = ["Source", "Quantity", "Published", "Computed", "Verdict"]
    notes = [f"[{k}] {note}." for k, note in enumerate(notes, 1)]
    return Table(citation, header, rows, labels=2, notes=notes)
