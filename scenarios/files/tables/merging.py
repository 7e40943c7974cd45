"""One row for each key: adding up what was asked for, and refusing any other repeat."""

import math
from collections.abc import Collection, Sequence
from typing import Any

from sojourn.scenarios.files.tables import labels
from sojourn.scenarios.files.tables.names import is_rate
from sojourn.scenarios.files.tables.reshaping import Sheet
from sojourn.scenarios.files.tables.selecting import choices, short_name
from sojourn.scenarios.files.tables.table import Column, Table, listed


def merged(
    table: Table,
    sheet: Sheet,
    columns: Sequence[Column],
    stage_labels: Sequence[str],
    pooled: Sequence[int],
    used: Collection[int],
) -> Table:
    """Add up the stages of a group and the values of a list in `where`.

    `table` and `sheet` hold the same rows, typed and as written.
    """
    present = [column for column in columns if column.name in table]
    stage = next((c.name for c in present if c.key and c.kind == "stage"), None)
    keys = [name for c in present if c.key and c.name != stage for name in _outputs(c)]
    cells: dict[tuple[Any, ...], dict[tuple[tuple[str, ...], str], list[int]]] = {}
    for i, (_, written) in enumerate(sheet.rows):
        key = tuple(_hashable(table.values[name][i]) for name in keys)
        pool = tuple(labels.plain(written[position]) for position in pooled)
        cells.setdefault(key, {}).setdefault((pool, stage_labels[i]), []).append(i)
    for group in cells.values():
        for alike in group.values():
            if len(alike) > 1:
                _refuse_repeat(table, sheet, alike, [c.name for c in present if c.key], used)
    if not pooled and not stage:
        return table
    groups = table.values[stage] if stage else [None] * len(table)
    expected: dict[Any, set[str]] = {}
    for label, name in zip(stage_labels, groups, strict=True):
        expected.setdefault(name, set()).add(label)
    # Cancers of several sites arise in the same people, whereas years and sexes bring their own.
    own_people = [short_name(sheet.headings[position]) != "site" for position in pooled]
    values: dict[str, list[Any]] = {name: [] for name in table.values}
    rows = []
    for group in cells.values():
        members = {place: alike[0] for place, alike in group.items()}
        pools = len({pool for pool, _ in members})
        for name in dict.fromkeys(groups[i] for i in members.values()):
            own = [i for i in members.values() if groups[i] == name]
            lacking = len(own) < pools * len(expected[name])
            rows.append(table.rows[own[0]])
            for column in present:
                for output in _outputs(column):
                    if column.is_denominator:
                        value = _people(table, output, members, own_people)
                    else:
                        value = _combined(table, column, output, own, lacking)
                    values[output].append(value)
    _check_pools(table, sheet, present, list(cells.values()), pooled)
    return Table(values, rows, table.headers, table.log)


def _outputs(column: Column) -> tuple[str, ...]:
    return (f"{column.name}_from", f"{column.name}_to") if column.kind == "age" else (column.name,)


def _hashable(value: Any) -> Any:
    return None if value != value else value  # NaN equals nothing, itself included


def _refuse_repeat(
    table: Table, sheet: Sheet, alike: Sequence[int], keys: Sequence[str], used: Collection[int]
) -> None:
    mend = choices(sheet, used, [sheet.rows[i][1] for i in alike])
    first, second = (table.rows[i] for i in alike[:2])
    same = f"the same {' and '.join(keys)}"
    if mend:
        raise table.error(None, f"has several rows for {same}; {mend}")
    raise table.error(second, f"has {same} as row {first}; give each once")


def _combined(table: Table, column: Column, name: str, own: Sequence[int], lacking: bool) -> Any:
    values = [table.values[name][i] for i in own]
    people = name == "weight" and not is_rate(table.headers[name])
    if people or (column.kind == "count" and not column.key):
        if not lacking:
            return sum(values)
        advice = "add the row, with 0 if there were no cases"
        if not column.missing:
            raise table.error(table.rows[own[0]], f"a stage of its group has no row; {advice}")
        table.log.remarks.append(
            f"where a stage has no row, {name} is taken as missing and not as 0; {advice}"
        )
        return math.nan
    if len(set(map(_hashable, values))) > 1:
        raise table.error(
            table.rows[own[1]],
            f"cannot be added to row {table.rows[own[0]]}, as they differ in {name}, which is "
            "not a count; choose one of them",
        )
    return values[0]


def _people(
    table: Table,
    name: str,
    members: dict[tuple[tuple[str, ...], str], int],
    own_people: Sequence[bool],
) -> Any:
    """A population is counted once, however many stages' rows repeat it."""
    first: dict[tuple[str, ...], int] = {}
    values = table.values[name]
    for (pool, _), i in members.items():
        people = tuple(label for label, own in zip(pool, own_people, strict=True) if own)
        known = first.setdefault(people, i)
        if math.isnan(values[known]):
            first[people] = i
        elif values[i] != values[known] and not math.isnan(values[i]):
            raise table.error(
                table.rows[i],
                f"{name} is {values[i]:,} here but {values[known]:,} in row {table.rows[known]}; "
                "the stages and sites of one group share its people, so give the same on each",
            )
    return sum(values[i] for i in first.values())


def _check_pools(
    table: Table,
    sheet: Sheet,
    columns: Sequence[Column],
    groups: Sequence[dict[tuple[tuple[str, ...], str], list[int]]],
    pooled: Sequence[int],
) -> None:
    """Refuse sums that would be wrong: people counted twice, or a site absent at some ages."""
    names = [short_name(sheet.headings[position]) for position in pooled]
    if len({frozenset(pool for pool, _ in group) for group in groups}) > 1:
        message = f"not every {' and '.join(names)} in `where` has a row for every group"
        if "site" in names:
            raise table.error(None, f"{message}; add the rows, with 0 if there were no cases")
        table.log.remarks.append(message)
    for axis, name in enumerate(names):
        for column in columns if name not in ("site", "year", "sex") else ():
            if column.is_denominator and _repeats(table.values[column.name], groups, axis):
                raise table.error(
                    None,
                    f"where: {column.name} is the same for each {name}, so adding them may count "
                    f"the same people twice; if they are the same people, name {listed([name])} "
                    'as the site, with columns = { site = "..." } and where = { site = [...] }',
                )


def _repeats(
    values: Sequence[Any], groups: Sequence[dict[tuple[tuple[str, ...], str], list[int]]], axis: int
) -> bool:
    """Whether most populations that can be compared are the same all along one pooled column."""
    across: dict[tuple[object, ...], dict[str, float]] = {}
    for number, group in enumerate(groups):
        for (pool, _), alike in group.items():
            if values[alike[0]] > 0:
                others = (number, *pool[:axis], *pool[axis + 1 :])
                across.setdefault(others, {})[pool[axis]] = values[alike[0]]
    same = [len(set(found.values())) == 1 for found in across.values() if len(found) > 1]
    return 2 * sum(same) > len(same)
