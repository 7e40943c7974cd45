"""The dictionary that SEER*Stat writes beside an export: its headers, and what its codes mean."""

import re
from dataclasses import dataclass
from pathlib import Path

from sojourn.scenarios import limits
from sojourn.scenarios.files.decoding import decode, read_bytes
from sojourn.scenarios.files.tables.table import Cell, Row


@dataclass(frozen=True)
class Dictionary:
    names: list[str]
    has_header: bool
    codes: dict[str, dict[Cell, str]]

    def applied(self, rows: list[Row]) -> list[Row]:
        """The rows under a header, which is row 0 if the file had none, and with labels."""
        if not rows or len(rows[0][1]) != len(self.names):
            return rows
        for position, name in enumerate(self.names):
            for _, cells in rows if name in self.codes else ():
                if position < len(cells):
                    cells[position] = self.codes[name].get(cells[position], cells[position])
        return rows if self.has_header else [(0, list(self.names)), *rows]


def dictionary_path(export: Path) -> Path:
    return export.parent / f"{export.stem}.dic"


def dictionary_of(export: Path) -> Dictionary | None:
    """The dictionary of the same name, if there is one."""
    path = dictionary_path(export)
    if path == export or not path.is_file():
        return None
    text, _ = decode(read_bytes(path, path.name, limits.SCENARIO_BYTES), path.name)
    sections: dict[str, dict[Cell, str]] = {}
    section: dict[Cell, str] = {}
    for line in map(str.strip, text.splitlines()):
        if line.startswith("["):
            section = sections.setdefault(line[1:-1], {})
        elif "=" in line:
            key, _, value = line.partition("=")
            section[key] = value.strip('"')
    variables, options = sections.get("Variables", {}), sections.get("Export Options", {})
    names = [name for key, name in variables.items() if re.fullmatch(r"Var\d+Name", str(key))]
    coded = "label" not in options.get("Variable format", "").lower()
    codes = {n: sections[f"Format={n}"] for n in names if coded and f"Format={n}" in sections}
    has_header = options.get("Variable names included", "").lower() == "true"
    return Dictionary(names, has_header, codes) if names else None
