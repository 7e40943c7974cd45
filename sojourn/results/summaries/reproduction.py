"""A reproduction as text for the terminal."""

import textwrap
from collections import Counter

from sojourn.results.reproduction import ReproductionResult
from sojourn.results.summaries.layout import columns


def summary(result: ReproductionResult) -> str:
    table = result.table.assign(printed=result.printed)
    sections = []
    for paper, citation in result.papers.items():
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
