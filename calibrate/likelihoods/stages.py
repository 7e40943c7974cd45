"""The stages that a count names, as states of the model."""

from collections.abc import Iterable, Sequence

import numpy as np

from sojourn.scenarios.errors import suggest
from sojourn.scenarios.files.tables.labels import stage_key
from sojourn.scenarios.model.history import CANCER_KINDS, History, State
from sojourn.scenarios.parts import Floats


def labels_in(text: str, states: Sequence[State]) -> list[str]:
    """The model's names in a text such as `Stage III`, `late`, `III+IV` or `all`.

    A `ValueError` names a piece that is no label or kind of these states.
    """
    kinds = CANCER_KINDS if all(state.is_cancer for state in states) else ("precursor",)
    known = list(dict.fromkeys([*(state.label for state in states), *kinds, "all"]))
    if text in known:
        return [text]
    spelled = {stage_key(name): name for name in reversed(known)}
    names = []
    for piece in map(str.strip, text.split("+")):
        # Without its dash, I-II would be spelled as III is.
        ranged = piece not in known and any(mark in piece for mark in "-/,\u2013\u2014")
        name = piece if piece in known else None if ranged else spelled.get(stage_key(piece))
        if name is None:
            mend = suggest(piece, known) if not ranged else f"the stages are {', '.join(known)}"
            raise ValueError(f"unknown stage {piece!r:.60}; {mend}" + "; join them with +" * ranged)
        names.append(name)
    return names


def cancer_labels(histories: Iterable[History]) -> tuple[str, ...]:
    """The stages in which a disease can be diagnosed."""
    return tuple(dict.fromkeys(s.label for h in histories for s in h.states if s.is_cancer))


def reached_labels(histories: Iterable[History]) -> set[str]:
    """Those of `cancer_labels` that a lesion can come to, at the model's present values."""
    return {
        history.states[s].label
        for history in histories
        for s in history.reached_from(k for k, share in enumerate(history.start) if share)
        if s >= 0 and history.states[s].is_cancer
    }


def holds(stages: Iterable[str], history: History) -> Floats:
    """[count, state]: 1 where a count, of a stage in the model's spelling, holds a state."""
    names = [[stage] if stage in history.keys else stage.split("+") for stage in stages]
    held = [[s.is_cancer and any(map(s.counts_in, own)) for s in history.states] for own in names]
    return np.array(held, dtype=float).reshape(-1, len(history.states))
