"""sojourn new"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from sojourn.cli.terminal import show


def command(
    name: Annotated[str, Argument(metavar="NAME", help="A name from `sojourn list`.")],
    path: Annotated[
        Path | None, Argument(metavar="[FILE]", help="Where to write; NAME.toml by default.")
    ] = None,
) -> None:
    """Write a commented copy of a ready scenario, to edit."""
    from sojourn.commands.library import new

    show(f"Wrote {new(name, path)}")
