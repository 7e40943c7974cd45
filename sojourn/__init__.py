"""Cancer screening models: simulate them, solve them exactly, fit them and size a trial."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sojourn.shadowing import refuse_shadowing
from sojourn.version import __version__ as __version__

refuse_shadowing()

# Each name is imported on first use, so that the command line starts at once.
_HOMES = {
    "microsim.policies": ("ScreeningHistory",),
    "scenarios.arms": ("Arm", "Attendance", "Incidental", "Schedule"),
    "scenarios.disease": ("Disease", "Survival"),
    "scenarios.errors": ("InputError", "SojournWarning"),
    "scenarios.loading": ("load",),
    "scenarios.population": ("EntryAges", "Population", "Stratum"),
    "scenarios.scenario": ("Scenario",),
    "scenarios.sensitivity": ("Test",),
    "scenarios.workup": ("Workup",),
    "sojourn.catalogue": ("list", "new"),
    "sojourn.checking": ("check",),
    "sojourn.designing": ("design",),
    "sojourn.fitting": ("fit", "simulate_data"),
    "sojourn.reproduction": ("reproduce",),
    "sojourn.result": ("Result",),
    "sojourn.running": ("run", "timeline"),
    "sojourn.storage": ("load_result",),
    "sojourn.sweeping": ("sweep",),
    "sojourn.validation": ("validate",),
}
_MODULES = {
    "distributions": "scenarios.distributions",
    "papers": "analytic.papers",
    "plots": "sojourn.plots",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

if not TYPE_CHECKING:
    # `list` is left out so that `from sojourn import *` does not hide the built-in.
    __all__ = sorted({*_HOME_OF, *_MODULES, "__version__"} - {"list"})


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(_MODULES[name])
    if name in _HOME_OF:
        return getattr(import_module(_HOME_OF[name]), name)
    raise AttributeError(f"module 'sojourn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*_HOME_OF, *_MODULES, "__version__"})
