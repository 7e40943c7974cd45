"""The free parameters of a scenario file: where they are, their bounds and their coordinates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from pydantic import ValidationError

from sojourn.scenarios import limits
from sojourn.scenarios.errors import InputError, suggest
from sojourn.scenarios.loading import Document
from sojourn.scenarios.model.fitting import Free, Prior
from sojourn.scenarios.model.scenario import Scenario
from sojourn.scenarios.parts import explain

Steps = tuple[str | int, ...]
Scale = Literal["log", "signed", "linear", "phase"]

# An unbounded parameter is followed this many times beyond its start, and then called unbounded.
REACH = 1e6
# A phase with this rate lasts under an hour.
FASTEST_PHASE = 1e4
_MEAN_OF_ALL_PHASES = 120.0
_NOT_OF_THE_MODEL = ("data", "fit", "trial", "curves", "format", "name")


@dataclass(frozen=True)
class Parameter:
    """One free number. The search moves a coordinate in which a step of 1 is a large change.

    `lower` and `upper` bound the parameter. `least` and `most` bound the search: they differ
    where a bound is infinite, or is a 0 that the field does not allow.
    """

    steps: Steps
    start: float
    lower: float
    upper: float
    least: float
    most: float
    scale: Scale
    size: float
    prior: Prior | None = None

    @property
    def path(self) -> str:
        return dotted(self.steps)

    def coordinate(self, value: float) -> float:
        match self.scale:
            case "log":
                return math.log(value + self.size)
            case "signed":
                return math.asinh(value / self.size)
            case "phase":
                # A phase can shrink to nothing within a finite distance, and grow again.
                return -math.log(1 / value + self.size)
        return value / self.size

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return self.coordinate(self.least), self.coordinate(self.most)

    def value(self, coordinate: float) -> float:
        if coordinate <= self._ends[0]:
            return self.least
        if coordinate >= self._ends[1]:
            return self.most
        match self.scale:
            case "log":
                value = math.exp(coordinate) - self.size
            case "signed":
                value = self.size * math.sinh(coordinate)
            case "phase":
                value = 1 / (math.exp(-coordinate) - self.size)
            case "linear":
                value = self.size * coordinate
        return min(max(value, self.least), self.most)

    def slope(self, value: float) -> float:
        """The change in the value for each unit of the coordinate."""
        match self.scale:
            case "log":
                return value + self.size
            case "signed":
                return math.hypot(value, self.size)
            case "phase":
                return value * (1 + self.size * value)
        return self.size


def dotted(steps: Steps) -> str:
    return ".".join(str(step + 1) if isinstance(step, int) else step for step in steps)


def all_placed(tables: Mapping[str, Any], values: Mapping[Steps, Any]) -> dict[str, Any]:
    """A copy of plain tables with some values changed."""
    result, copied = dict(tables), set[int]()
    for steps, value in values.items():
        node: Any = result
        for step in steps[:-1]:
            if id(node[step]) not in copied:
                node[step] = (list if isinstance(node[step], list | tuple) else dict)(node[step])
                copied.add(id(node[step]))
            node = node[step]
        node[steps[-1]] = value
    return result


def placed(tables: Mapping[str, Any], steps: Steps, value: Any) -> dict[str, Any]:
    return all_placed(tables, {steps: value})


def _walk(node: Any, steps: Steps = ()) -> Iterator[tuple[Steps, Mapping[str, Any]]]:
    if isinstance(node, Mapping):
        yield steps, node
        for key, item in node.items():
            if steps or key not in _NOT_OF_THE_MODEL:
                yield from _walk(item, (*steps, key))
    elif isinstance(node, list | tuple):
        for position, item in enumerate(node):
            yield from _walk(item, (*steps, position))


def _fault(document: Document, steps: Steps, message: str) -> InputError:
    return InputError(": ".join(filter(None, [document.origin, dotted(steps), message])))


def chains(tables: Mapping[str, Any]) -> dict[Steps, Mapping[str, Any]]:
    """The hypoexponentials that are written with `rates = "fit"`."""
    return {
        steps: table
        for steps, table in _walk(tables)
        if table.get("family") == "hypoexponential" and table.get("rates") == "fit"
    }


def phase_choices(document: Document, steps: Steps, given: Any) -> Sequence[int]:
    """The numbers of phases to try: one, those listed, or all for `"bic"`."""
    if given == "bic":
        return range(1, limits.PHASES + 1)
    choices = given if isinstance(given, list | tuple) and given else [given]
    if not all(type(n) is int and 1 <= n <= limits.PHASES for n in choices):
        raise _fault(
            document,
            (*steps, "phases"),
            f"{'is missing' if given is None else f'is {given!r:.40}'}; write a whole number from "
            f'1 to {limits.PHASES}, or "bic" or a list of such numbers to have it chosen',
        )
    return sorted(set(choices))


def _chain(document: Document, steps: Steps, table: Mapping[str, Any]) -> list[Parameter]:
    phases = phase_choices(document, steps, table.get("phases"))[0]
    mean = (_MEAN_OF_ALL_PHASES if steps[-1] in ("onset", "mortality") else 2.0) / phases
    return [
        Parameter(
            (*steps, "rates", k),
            # Equal rates would stay equal, whatever the data.
            math.exp(k / phases - 0.5) / mean,
            0.0,
            math.inf,
            1 / REACH,
            FASTEST_PHASE,
            "phase",
            mean / 4,
        )
        for k in range(phases)
    ]


def find(document: Document) -> tuple[list[Parameter], dict[str, Any]]:
    """The free parameters in the order of the file, and the tables with each at its start."""
    tables, found = dict(document.tables), list[Parameter | tuple[Steps, Free]]()
    phased = chains(tables)
    for steps, table in _walk(document.tables):
        if steps in phased:
            rates = _chain(document, steps, table)
            numbers = {"rates": [rate.start for rate in rates], "phases": len(rates)}
            tables = placed(tables, steps, {**table, **numbers})
            found += rates
        elif len(steps) > 1 and "fit" in table and not isinstance(table["fit"], Mapping):
            try:
                free = Free.model_validate(table)
            except ValidationError as error:
                raise explain(error, str(_fault(document, steps, ""))) from None
            tables = placed(tables, steps, free.fit)
            found.append((steps, free))
    Scenario.build(tables, document.origin, document.folder)
    return [
        item if isinstance(item, Parameter) else _parameter(document, tables, *item)
        for item in found
    ], tables


def _accepts(document: Document, tables: Mapping[str, Any], steps: Steps, value: float) -> bool:
    """Whether the field itself takes a value. A clash with another field is not its refusal."""
    try:
        Scenario.model_validate(placed(tables, steps, value), context={"folder": document.folder})
    except ValidationError as error:
        for fault in error.errors():
            if tuple(s for s in fault["loc"] if not str(s).startswith("\0")) == steps:
                return False
    return True


def _parameter(
    document: Document, tables: Mapping[str, Any], steps: Steps, free: Free
) -> Parameter:
    def accepts(value: float) -> bool:
        return _accepts(document, tables, steps, value)

    if {"screens", "tests", "entry_age", "follow_up"} & set(steps[1:]) or not accepts(0.5):
        raise _fault(document, steps, "is part of the design and cannot be fitted; write a number")
    lower = -math.inf if accepts(-1) else 0.0
    upper = math.inf if accepts(REACH) else limits.YEARS if accepts(1.5) else 1.0
    for name, bound in (("lower", free.lower), ("upper", free.upper)):
        if bound is not None and not lower <= bound <= upper:
            raise _fault(
                document, steps, f"{name} is {bound:g}; keep it from {lower:g} to {upper:g}"
            )
    zero_allowed, probability = accepts(0), upper == 1
    lower = lower if free.lower is None else free.lower
    upper = upper if free.upper is None else free.upper
    if lower >= upper:
        raise _fault(document, steps, "has no room between its bounds; put lower below upper")
    if not lower <= free.fit <= upper:
        raise _fault(
            document, steps, f"starts at {free.fit:g}; start it from {lower:g} to {upper:g}"
        )
    size = abs(free.fit) or min(upper - lower, 1.0)
    least, most = max(lower, -REACH * size), min(upper, REACH * size)
    scale: Scale = "log"
    if lower < 0 or accepts(-1):
        scale = "signed"
    elif probability:
        most, size = upper, min(size, 0.5)
    elif zero_allowed:
        size = size / 100
    else:
        least, size = lower or size / REACH, 0.0
    return Parameter(steps, free.fit, lower, upper, least, most, scale, size, free.prior)


def named(name: str, paths: Sequence[str], where: str, kind: str = "free parameter") -> int:
    """The position of a dotted path, or of the only one that ends in `name`."""
    if name in paths:
        return list(paths).index(name)
    matches = [k for k, path in enumerate(paths) if path.endswith(f".{name}")]
    if len(matches) > 1:
        choices = " or ".join(paths[k] for k in matches)
        raise InputError(f"{where}: {name!r} could be {choices}; write the whole path")
    if not matches:
        raise InputError(f"{where}: {name!r:.80} is not a {kind}; {suggest(name, paths)}")
    return matches[0]
