"""From counts that overlap to counts that share no event.

Where one count holds another, the smaller is taken out of the larger: 706 cases in stages III and
IV beside 342 in stage IV become 364 and 342. Counts that cross, and that no such subtraction parts,
are refused.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sojourn.calibrate.likelihoods.totals.rows import Event, Row, cite

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Piece:
    """A count that shares no case with another piece. It was worked out from `rows`.

    `events` gives the share of each event that it holds. That is 1, unless some cases had no stage.
    """

    events: Mapping[Event, float]
    count: float
    rows: tuple[Row, ...]


@dataclass
class Partition:
    """The disjoint pieces of some rows.

    `redundant` rows follow from the others. `unstaged` gives each total that exceeds the sum of
    its stages, with the excess.
    """

    pieces: list[Piece] = field(default_factory=list)
    redundant: list[Row] = field(default_factory=list)
    unstaged: dict[Row, float] = field(default_factory=dict)

    def add(self, row: Row, events: frozenset[Event]) -> Piece | None:
        """Take a row in; or leave it out, and return a piece that it crosses."""
        touched = [piece for piece in self.pieces if not events.isdisjoint(piece.events)]
        inside = [piece for piece in touched if events.issuperset(piece.events)]
        crossed = [piece for piece in touched if not events.issuperset(piece.events)]
        left = events.difference(*(piece.events for piece in inside))
        count = row.count - sum(piece.count for piece in inside)
        others = tuple(dict.fromkeys(other for piece in inside for other in piece.rows))
        if crossed and not _holds_whole(crossed[0], left):
            return crossed[0]
        if count < -_ROUNDING:
            raise row.error(
                f"has a count of {row.count:,g}, but its parts ({cite(others, row)}) add up to "
                f"{row.count - count:,g}; correct one, or leave one out"
            )
        new = Piece(dict.fromkeys(sorted(left, key=repr), 1.0), max(count, 0), (row, *others))
        if crossed:
            self._split(crossed[0], new)
        elif left:
            self.pieces.append(new)
        elif count > _ROUNDING:
            self._add_unstaged(new, inside)
        else:
            self.redundant.append(row)
        return None

    def _split(self, whole: Piece, part: Piece) -> None:
        if part.count > whole.count + _ROUNDING:
            raise part.rows[0].error(
                f"leaves {part.count:,g} for a part of what {cite(whole.rows, part.rows[0])} put "
                f"at {whole.count:,g} in all; correct one, or leave one out"
            )
        events = {event: 1.0 for event in whole.events if event not in part.events}
        rest = Piece(events, max(whole.count - part.count, 0), (*whole.rows, *part.rows))
        self.pieces.remove(whole)
        self.pieces += [rest, part]

    def _add_unstaged(self, excess: Piece, parts: list[Piece]) -> None:
        """Cases of unknown stage are a random share of all, estimated by its observed value.

        That share factors out of the likelihood, so that fixing it changes no other estimate.
        """
        row, *others = excess.rows
        if len({frozenset(event.stage for event in part.events) for part in parts}) < 2:
            raise row.error(
                f"has a count of {row.count:,g}, but the same is {row.count - excess.count:,g} by "
                f"{cite(others, row)}; correct one, or if they are of different studies, give "
                "each study its own arms"
            )
        share, events = excess.count / row.count, dict[Event, float]()
        for part in parts:
            staged = {event: weight * (1 - share) for event, weight in part.events.items()}
            self.pieces[self.pieces.index(part)] = replace(part, events=staged)
            for event, weight in part.events.items():
                events[event] = events.get(event, 0.0) + weight * share
        self.pieces.append(replace(excess, events=events))
        self.unstaged[row] = excess.count


def _holds_whole(piece: Piece, events: frozenset[Event]) -> bool:
    return bool(events) and all(piece.events.get(event) == 1 for event in events)


def partition(rows: Mapping[Row, frozenset[Event]]) -> Partition:
    """The disjoint counts that say all that the rows say."""
    found, waiting = Partition(), sorted(rows, key=lambda row: len(rows[row]))
    while waiting:
        crossing = {row: piece for row in waiting if (piece := found.add(row, rows[row]))}
        if len(crossing) == len(waiting):
            row = waiting[0]
            raise row.error(
                f"shares some of its cases with {cite(crossing[row].rows, row)}, and how many is "
                "not known; add a row for the cases that they share, or leave one of them out"
            )
        waiting = list(crossing)
    return found
