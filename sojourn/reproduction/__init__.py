"""Each paper's published figures beside ours, computed afresh."""

import re
import textwrap
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

import pandas as pd

from scenarios.errors import InputError, suggest
from scenarios.loading import LIBRARY, Source, load
from scenarios.scenario import Scenario
from sojourn.layout import columns
from sojourn.reproduction.figures import Computed, Remarked, published
from sojourn.result import Result

__all__ = ["ReproductionResult", "reproduce"]

# Each name is also that of a library scenario, a file of figures and a module here.
PAPERS = {
    "pinsky": "Pinsky 2004",
    "flehinger-kimmel": "Flehinger and Kimmel 1987",
    "oancea": "Oancea 2011",
    "lange": "Lange, Gogebakan, Gulati and Etzioni 2023",
    "wu": "Wu, Rai and Seow 2022",
}
COLUMNS = ["paper", "table", "quantity", "published", "computed", "verdict", "note"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReproductionResult(Result):
    """`table` has a row for each printed figure, and `printed` each figure as the paper has it.

    `papers` gives the citation of each paper in the table.
    """

    printed: tuple[str, ...]
    papers: dict[str, str]

    def __str__(self) -> str:
        table = self.table.assign(printed=self.printed)
        sections = []
        for paper, citation in self.papers.items():
            own = table[table.paper == paper]
            notes = list(dict.fromkeys(filter(None, own.note)))
            rows = [["table", "quantity", "published", "computed", "verdict", "note"]]
            for row in own.itertuples():
                # One digit more than the paper has, so that a match can be seen to round to it.
                decimals = len(row.printed.partition(".")[2]) + 1
                note = f"[{notes.index(row.note) + 1}]" if row.note else ""
                computed = f"{row.computed:z.{decimals}f}"
                rows.append([row.table, row.quantity, row.printed, computed, row.verdict, note])
            count = Counter(own.verdict)
            tally = f"{count['matches']} match, {count['close']} close, {count['differs']} differ"
            footnotes = [
                textwrap.fill(note, 100, initial_indent=f"[{n}] ", subsequent_indent="    ")
                for n, note in enumerate(notes, 1)
            ]
            sections += [f"{citation}: {tally}", columns(rows, left=2), "\n".join(footnotes)]
        return "\n\n".join(filter(None, sections))


def reproduce(
    paper: str | None = None,
    *,
    scenario: Source | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> ReproductionResult:
    """Compute the published figures of one paper, or of all five, and judge each.

    The verdict is `matches` (to the printed rounding), `close` (within a tolerance for an input
    that was not published) or `differs`; `note` says why. `scenario` stands in for the paper's
    library scenario, of which it should be an edited copy.
    """
    if paper is None and scenario is not None:
        raise InputError("a scenario stands in for one paper's own; name the paper too")
    names = list(PAPERS) if paper is None else [_named(paper)]
    rows: list[tuple[object, ...]] = []
    printed: list[str] = []
    used: list[Scenario] = []
    for name in names:
        # By path, so that a user's file of the same name is not taken for the library's.
        used.append(load(LIBRARY / f"{name}.toml" if scenario is None else scenario))
        computed: Computed = import_module(f"{__name__}.{name.replace('-', '_')}").compute(used[-1])
        for figure in published(name):
            ours = computed[figure.table, figure.quantity]
            value, remark = ours if isinstance(ours, Remarked) else (ours, "")
            verdict, reason = figure.judge(value)
            note = "; ".join(filter(None, [reason, remark]))
            cell = (name, figure.table, figure.quantity, float(figure.printed))
            rows.append((*cell, float(value), verdict, note))
            printed.append(figure.printed)
        if progress:
            progress(len(used), len(names))
    return ReproductionResult(
        table=pd.DataFrame(rows, columns=COLUMNS),
        scenario=None if paper is None else used[0],
        printed=tuple(printed),
        papers={name: PAPERS[name] for name in names},
    )._warned()


def _named(paper: str) -> str:
    """The one paper whose authors and year start with each word given."""
    words = set(re.findall(r"[^\W\d_]+|\d+", str(paper).lower())) - {"and", "et", "al"}
    found = [
        name
        for name, citation in PAPERS.items()
        if words and all(re.search(rf"\b{word}", citation.lower()) for word in words)
    ]
    if len(found) != 1:
        raise InputError(f"unknown paper {paper!r:.60}; {suggest(paper, PAPERS)}")
    return found[0]
