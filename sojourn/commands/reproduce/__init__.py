"""Each paper's published figures beside ours, computed afresh."""

import re
from collections.abc import Callable
from importlib import import_module

import pandas as pd

from sojourn.commands.reproduce.figures import Computed, Remarked, published
from sojourn.results.reproduction import ReproductionResult
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.loading import LIBRARY, Source, load
from sojourn.scenarios.model.scenario import Scenario

__all__ = ["reproduce"]

# Each name is also that of a library scenario, a file of figures and a module here.
PAPERS = {
    "pinsky": "Pinsky 2004",
    "flehinger-kimmel": "Flehinger and Kimmel 1987",
    "oancea": "Oancea 2011",
    "lange": "Lange, Gogebakan, Gulati and Etzioni 2023",
    "wu": "Wu, Rai and Seow 2022",
}
COLUMNS = ["paper", "table", "quantity", "published", "computed", "verdict", "note"]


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
