"""Which arms, at which places on the grid, compete with each other, and how each fares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from sojourn.commands.sweep.frontier import BENEFITS, EFFICIENT, classify
from sojourn.commands.sweep.grid import paths_of
from sojourn.commands.sweep.plan import Plan
from sojourn.commands.sweep.tables import BLOCK_ROWS, Picker, Reader, grid_columns, tails
from sojourn.results.labels import label
from sojourn.scenarios.parts import Floats

# What a programme chooses. Attendance and incidental detection only befall it.
_CHOSEN = ("", "test", "tests", "screens", "stop_at_first_diagnosis", "workup", "policy")
_STEPS = ("incremental_cost", "incremental_benefit", "ratio")


@dataclass(frozen=True)
class _Strategy:
    name: str
    arm: str
    place: int
    numbers: Floats  # cost, benefit and its standard error, by draw


def _choices(name: str, arms: Sequence[str]) -> dict[str, str]:
    """The arms whose strategy an axis chooses, each with the key. Empty if it is a setting."""
    chosen = {}
    for path in paths_of(name):
        section, _, rest = path.partition(".")
        own = (arm for arm in arms if f"{rest}.".startswith(f"{arm}."))
        arm = max(own, key=len, default=rest.partition(".")[0])
        key = rest[len(arm) + 1 :]
        # A change to the first arm moves the reference, against which every benefit is measured.
        if section != "arm" or arm in ("", arms[0]) or key.partition(".")[0] not in _CHOSEN:
            return {}
        chosen[arm] = key
    return chosen


class Comparison:
    """One frontier for each combination of the `settings`: the axes that choose no strategy."""

    def __init__(self, reader: Reader, cost: str, benefit: str, level: float) -> None:
        self.reader, self.plan = reader, reader.plan
        self.cost, self.benefit, self.level = cost, benefit, level
        arms = list(self.plan.scenario.arm)
        whole = [axis for axis in self.plan.axes if axis.name.strip() == "arm"]
        self.choices = [{} if whole else _choices(axis.name, arms) for axis in self.plan.axes]
        axes = zip(self.plan.axes, self.choices, strict=True)
        self.settings = tuple(axis.name for axis, chosen in axes if not chosen)

    def table(self) -> pd.DataFrame | None:
        """None if there is nothing to compare."""
        groups = _groups(self.plan, self.choices)
        rows = (row for places in groups for row in self._rows(self._strategies(places)))
        blocks = iter(lambda: list(islice(rows, BLOCK_ROWS)), [])
        table = pd.concat(map(pd.DataFrame, blocks), ignore_index=True)
        if not table["place"].duplicated().any() and not any(self.choices):
            return None
        labels = grid_columns(self.plan, table.pop("place").to_numpy())
        return pd.concat([pd.DataFrame({s: labels[s] for s in self.settings}), table], axis=1)

    def _strategies(self, places: Sequence[int]) -> list[_Strategy]:
        found: dict[tuple[str, str], _Strategy] = {}
        for place in places:
            # The last disease that an arm lists holds its totals, and the last stratum is `all`.
            cells = next(self.reader.at(place)).cells
            totals = {cell[0]: cell[1] for cell in cells if cell[2] == "screens"}
            numbers = self._numbers(place, totals)
            for k, arm in enumerate(totals):
                name = self._name(arm, place)
                found.setdefault((arm, name), _Strategy(name, arm, place, numbers[:, k]))
        return list(found.values())

    def _name(self, arm: str, place: int) -> str:
        axes = zip(self.plan.axes, self.choices, self.plan.positions(place), strict=True)
        own = [
            f"{chosen[arm]}={label(axis.labels[k])}".removeprefix("=")
            for axis, chosen, k in axes
            if arm in chosen
        ]
        return f"{arm} ({', '.join(own)})" if own else arm

    def _numbers(self, place: int, totals: dict[str, str]) -> Floats:
        """Cost, benefit and the benefit's standard error, by arm and draw."""
        measures = (self.cost, *BENEFITS[self.benefit])
        pick = Picker(
            [
                (a, d, measure, "all", "all", "all")
                for measure in measures
                for a, d in totals.items()
            ]
        )
        found = np.stack([pick(record) for record in self.reader.at(place)], axis=-1)
        (cost, own, contrast), (_, own_se, contrast_se) = found.reshape(2, 3, len(totals), -1)
        if self.benefit == "life_years_gained":
            benefit, se = contrast, contrast_se
        else:
            benefit, se = own[0] - own, _paired(own, own_se, contrast_se)
        benefit[0], se[0] = 0.0, 0 * own_se[0]
        return np.array([cost, benefit, se])

    def _rows(self, strategies: Sequence[_Strategy]) -> Iterator[dict[str, Any]]:
        numbers = np.stack([strategy.numbers for strategy in strategies], axis=1)
        cost, benefit, se = numbers.mean(axis=-1)
        spread = self._spread(numbers[0], numbers[1]) if self.plan.draws else {}
        for k, status, before in classify(cost, benefit):
            steps = [np.nan] * 3
            if before is not None:
                steps[:2] = cost[k] - cost[before], benefit[k] - benefit[before]
                steps[2] = steps[0] / steps[1]
            yield {
                "place": strategies[k].place,
                "strategy": strategies[k].name,
                "arm": strategies[k].arm,
                "cost": cost[k],
                "benefit": benefit[k],
                "benefit_se": se[k],
                "status": status,
                "comparator": None if before is None else strategies[before].name,
                **dict(zip(_STEPS, steps, strict=True)),
                **{name: column[k] for name, column in spread.items()},
            }

    def _spread(self, costs: Floats, benefits: Floats) -> dict[str, Floats]:
        efficient = np.zeros(len(costs))
        for draw in zip(costs.T, benefits.T, strict=True):
            efficient[[k for k, status, _ in classify(*draw) if status == EFFICIENT]] += 1
        spread = {}
        for name, values in (("cost", costs), ("benefit", benefits)):
            ends = np.quantile(values, tails(self.level), axis=1)
            spread[f"{name}_lower"], spread[f"{name}_upper"] = ends
        return spread | {"efficient_share": efficient / self.plan.repeats}


def _groups(plan: Plan, choices: Sequence[dict[str, str]]) -> Iterator[list[int]]:
    """The places that share their settings."""
    steps: dict[bool, list[range]] = {True: [], False: []}
    stride = plan.places
    for axis, chosen in zip(plan.axes, choices, strict=True):
        whole, stride = stride, stride // len(axis.values)
        steps[bool(chosen)].append(range(0, whole, stride))
    offsets = [sum(parts) for parts in product(*steps[True])]
    return ([sum(parts) + offset for offset in offsets] for parts in product(*steps[False]))


def _paired(values: Floats, se: Floats, relative_se: Floats) -> Floats:
    """The standard error of each arm's fall from the first, the same people being in both.

    The error of x / y, times y, is that of x - ratio * y, from which their covariance follows.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = values / values[0]
        twice = (se**2 + (ratio * se[0]) ** 2 - (relative_se * values[0]) ** 2) / ratio
    twice = np.where((values == 0) | (values[0] == 0), 0, twice)
    return np.asarray(np.sqrt(np.maximum(se**2 + se[0] ** 2 - twice, 0)))
