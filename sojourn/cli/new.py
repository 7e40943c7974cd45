"""sojourn new"""

from pathlib import Path
from typing import Annotated

from typer import Argument


def command(
    name: Annotated[str, Argument(metavar="NAME", help="A name from `sojourn list`.")],
    path: Annotated[
        Path | None, Argument(metavar="[FILE]", help="Where to write; NAME.toml by default.")
    ] = None,
) -> None:
    """Write a commented copy of a ready scenario, to edit."""
    from sojourn.commands.library import new

    print(f"Wrote {new(name, path)}")
