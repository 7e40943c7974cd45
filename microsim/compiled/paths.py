"""Room for the paths that the kernels of `lesions` draw, and messages for those that never end."""

import numpy as np

from sojourn.microsim.clock import YEAR
from sojourn.microsim.compiled import lesions
from sojourn.microsim.compiled.population import Population
from sojourn.microsim.graphs import MEAN_MOVES, MOVES, endless_cycle, endless_onsets
from sojourn.microsim.records import STAY, Array, Record
from sojourn.scenarios.errors import InputError


class Paths:
    """Draws the lesions of some cases. Each call overwrites the stays of the one before."""

    def __init__(self, population: Population) -> None:
        self._population = population
        self._stays = np.empty(2 * MOVES, STAY)

    def draw(self, cases: Array) -> tuple[Array, Array]:
        """Those of the cases that have a lesion in time, and the stays of these lesions."""
        own, cursors = self._population, np.zeros(3, np.int64)
        setting = (own.tables, own.diseases, own.cohorts, own.calendars, own.follow_up)
        while True:
            kept = lesions.draw_lesions(*setting, cases, self._stays, cursors)
            done, _, used = cursors.tolist()
            if kept < 0:
                raise refusal(own, kept, cases[0])
            if done == len(cases):
                return cases[:kept], self._stays[:used]
            if used > MEAN_MOVES * kept + 10 * MOVES:
                longest = np.argmax(np.diff(cases["path"][:kept], append=used))
                raise refusal(own, lesions.ENDLESS_CYCLE, cases[longest])
            self._stays = np.concatenate([self._stays, np.empty_like(self._stays)], dtype=STAY)


def refusal(population: Population, fault: int, case: Record) -> InputError:
    """The message for what a kernel of `lesions` returned."""
    where = (case["stratum"], case["disease"])
    graph = next(g for g in population.graphs if (g.stratum, g.disease) == where)
    if fault == lesions.ENDLESS_CYCLE:
        return endless_cycle(graph, int(case["state"]) - graph.nodes[0].number)
    if fault == lesions.ENDLESS_ONSETS:
        return endless_onsets(graph)
    age = population.cohorts[case["cohort"]]["entry"] / YEAR
    return InputError(
        f"disease.{graph.name}: almost nobody can be enrolled at age {age:g}, because over "
        "99.9% have had a clinical diagnosis by then; check onset and entry_age"
    )
