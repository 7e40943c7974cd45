"""Our packages have everyday names, so a user's own file can hide one. Standard library only."""

import os
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("scenarios", "analytic", "microsim", "calibrate")


def refuse_shadowing() -> None:
    """Raise ImportError, naming the file, if importing one of our packages would find another."""
    home = Path(__file__).resolve().parents[1]
    for name in PACKAGES:
        found = _location(name)
        # A bundler that keeps no files on disk leaves nothing to compare with.
        ours = PathFinder.find_spec(name, [os.fspath(home)])
        if found and ours and ours.origin and found.resolve() != Path(ours.origin).resolve():
            culprit = found.parent if found.stem == "__init__" else found
            raise ImportError(
                f"{culprit} hides Sojourn's own package '{name}'; rename it, "
                f"for example to my_{culprit.name}, and start Python again",
                name=name,
                path=os.fspath(culprit),
            )


def _location(name: str) -> Path | None:
    """The file, or the plain folder, that importing a name gives."""
    if name in sys.modules:
        module = sys.modules[name]
        places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    elif spec := find_spec(name):
        places = [spec.origin, *(spec.submodule_search_locations or ())]
    else:
        return None
    return next((Path(place) for place in places if place), None)
