"""The region that a fit searches, and the scenario at each of its points."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.calibrate.parameters import Parameter, all_placed, find, named
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.loading import Document
from sojourn.scenarios.model.fitting import FitSettings
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import Floats

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(
    rf"\s*(?P<sign>[-+]?)\s*(?:(?P<constant>{_NUMBER})(?=\s*(?:[-+]|$))"
    rf"|(?:(?P<factor>{_NUMBER})\s*\*\s*)?(?P<name>[^\s*+][^*+]*?)(?=\s*\+|\s+-|\s*$))\s*"
)


class Space:
    """Free parameters with their bounds and linear constraints, `rows @ point <= limits`."""

    def __init__(self, document: Document) -> None:
        self.document = document
        found, tables = find(document)
        self.at_start = Scenario.build(tables, document.origin, document.folder)
        self.settings = self.at_start.fit or FitSettings()
        self.paths = [parameter.path for parameter in found]
        rules = [_constraint(text, self.paths, self.where) for text in self.settings.constraints]
        rows = np.array([row for row, _ in rules]).reshape(len(rules), len(found))
        self.parameters = [
            _linear(parameter) if rows[:, k].any() else parameter
            for k, parameter in enumerate(found)
        ]
        self.rows: Floats = rows * [parameter.size for parameter in self.parameters]
        self.limits: Floats = np.array([limit for _, limit in rules])
        self.start = self.point([parameter.start for parameter in self.parameters])
        self.least = self.point([parameter.least for parameter in self.parameters])
        self.most = self.point([parameter.most for parameter in self.parameters])
        self._tables = self._with_fixed_parts_built(tables)
        self._plain = tables
        self._recent: dict[bytes, Scenario | None] = {}
        for text, slack in zip(self.settings.constraints, self.slack(self.start), strict=True):
            if slack < -1e-9:
                raise InputError(f"{self.where}: the starts break {text!r}; move them inside it")

    @property
    def where(self) -> str:
        return ": ".join(filter(None, [self.document.origin, "fit.constraints"]))

    def _with_fixed_parts_built(self, tables: Mapping[str, Any]) -> dict[str, Any]:
        """Spare each evaluation the checking, and the reading of files, that cannot change."""
        free = {parameter.steps[:depth] for parameter in self.parameters for depth in (1, 2)}
        built = dict(tables)
        for key, table in tables.items():
            part = getattr(self.at_start, key)
            if (key,) not in free:
                built[key] = part
            elif isinstance(part, Mapping) and isinstance(table, Mapping):
                built[key] = {n: table[n] if (key, n) in free else part[n] for n in table}
        return built

    def point(self, values: Sequence[float] | Floats) -> Floats:
        return np.array([p.coordinate(v) for p, v in zip(self.parameters, values, strict=True)])

    def values(self, point: Floats) -> Floats:
        return np.array([p.value(u) for p, u in zip(self.parameters, point.tolist(), strict=True)])

    def slopes(self, point: Floats) -> Floats:
        values = self.values(point)
        return np.array([p.slope(v) for p, v in zip(self.parameters, values, strict=True)])

    def slack(self, point: Floats) -> Floats:
        """How far inside each constraint a point is."""
        return self.limits - self.rows @ point

    def holds(self, point: Floats) -> bool:
        inside = (self.least <= point) & (point <= self.most)
        return bool(inside.all() and (self.slack(point) >= -1e-7).all())

    def at_edge_of_search(self, point: Floats) -> bool:
        """Whether a parameter has gone as far as it is followed, which is short of its bound."""
        return any(
            p.scale != "phase" and value in {p.least, p.most} - {p.lower, p.upper}
            for p, value in zip(self.parameters, self.values(point).tolist(), strict=True)
        )

    def _filled(self, tables: Mapping[str, Any], point: Floats) -> Scenario:
        steps = [parameter.steps for parameter in self.parameters]
        tables = all_placed(tables, dict(zip(steps, self.values(point).tolist(), strict=True)))
        return Scenario.build(tables, self.document.origin, self.document.folder)

    def scenario(self, point: Floats) -> Scenario | None:
        """The scenario at a point; `None` where its values clash with one another."""
        key = point.tobytes()
        if key not in self._recent:
            if len(self._recent) > 3 * point.size:
                del self._recent[next(iter(self._recent))]
            try:
                self._recent[key] = self._filled(self._tables, point)
            except InputError:
                self._recent[key] = None
        return self._recent[key]

    def final(self, point: Floats) -> Scenario:
        """The scenario at a point, built in full so that it knows the files it came from."""
        return self._filled(self._plain, point)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_recent": {}}

    def in_order(self, point: Floats) -> Floats:
        """The same model with each chain's rates rising, as their order means nothing."""
        ordered = point.copy()
        for members in self.chains.values():
            ordered[members] = np.sort(point[members])
        return ordered

    @property
    def chains(self) -> dict[str, list[int]]:
        """The positions of the rates of each hypoexponential that has `rates = "fit"`."""
        members: dict[str, list[int]] = {}
        for k, parameter in enumerate(self.parameters):
            if parameter.scale == "phase":
                members.setdefault(parameter.path.rsplit(".", 2)[0], []).append(k)
        return members


def _linear(parameter: Parameter) -> Parameter:
    """A parameter in coordinates that keep a linear constraint linear."""
    size = abs(parameter.start) or min(parameter.most - parameter.least, 1.0)
    return replace(parameter, scale="linear", size=size)


def _constraint(text: str, paths: Sequence[str], where: str) -> tuple[Floats, float]:
    """`"2 * a - b <= 5"` as a row and its limit."""
    sides = re.split(r"(<=|>=|<|>)", text)
    unreadable = InputError(
        f"{where}: cannot read {text!r:.100}; write one sum of free parameters and numbers on "
        'each side of <= or >=, such as "b0 + 2 * b1 <= 5"'
    )
    if len(sides) != 3 or len(text) > 2_000:
        raise unreadable
    row, limit = np.zeros(len(paths)), 0.0
    flip = 1 if "<" in sides[1] else -1
    for side, direction in ((sides[0], flip), (sides[2], -flip)):
        position = 0
        while position < len(side) or not position:
            term = _TERM.match(side, position)
            if not term:
                raise unreadable
            sign, position = direction * (-1 if term["sign"] == "-" else 1), term.end()
            if term["constant"]:
                limit -= sign * float(term["constant"])
            else:
                row[named(term["name"], paths, where)] += sign * float(term["factor"] or 1)
    if not row.any() or not np.isfinite([*row, limit]).all():
        raise unreadable
    return row, limit
