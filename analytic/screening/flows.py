"""What the screening recursion gives for one disease, in people who die of nothing."""

from dataclasses import dataclass, fields, replace

import numpy as np

from sojourn.analytic.quadrature.waiting_times import Indices
from sojourn.scenarios.parts import Floats


@dataclass
class Flows:
    """Probabilities for each pattern, among people undiagnosed at entry.

    A path is a state in which a cancer is found, with that in which it would have presented.
    """

    healthy: Floats  # [pattern, round]: attending with no lesion
    present: Floats  # [pattern, round]: attending with an undiagnosed lesion
    undiagnosed: Floats  # [pattern, round]: with or without a lesion, attending or not
    found: Floats  # [pattern, round, state]
    would_present: Floats  # [pattern, round, path, node]: the cancers among them, if left alone
    silent: Floats  # [pattern, round, state]: those that would never have presented
    clinical: Floats  # [pattern, state, node]
    interval: Floats  # [pattern, state, node]: among those who came to the last round
    incidental: Floats  # [pattern, state, node]
    incidental_would_present: Floats  # [pattern, rounds passed, path, node], if there are any
    onsets: Floats  # [pattern, attendance state, node]
    enrolled: Floats  # [pattern]: undiagnosed at entry, among all who live to it

    def __add__(self, other: "Flows") -> "Flows":
        return Flows(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def averaged(self) -> "Flows":
        """The mean of equally likely patterns, as one pattern."""
        return Flows(*(getattr(self, f.name).mean(axis=0, keepdims=True) for f in fields(self)))

    def since(self, rounds: Indices, nodes: Indices) -> "Flows":
        """Without the diagnoses before each pattern's own round. `nodes` follow each round."""
        first_nodes = np.r_[nodes, 0][rounds]
        later = np.arange(self.found.shape[1]) >= rounds[:, None]
        after = (np.arange(self.clinical.shape[2]) >= first_nodes[:, None])[:, None]
        passed = np.arange(self.incidental_would_present.shape[1]) > rounds[:, None]
        ahead = later[:, : self.silent.shape[1], None]
        return replace(
            self,
            found=self.found * later[..., None],
            would_present=self.would_present * ahead[..., None],
            silent=self.silent * ahead,
            clinical=self.clinical * after,
            interval=self.interval * after,
            incidental=self.incidental * after,
            incidental_would_present=self.incidental_would_present * passed[..., None, None],
        )
