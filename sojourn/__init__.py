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
_MODULES = ("distributions", "papers", "plots")
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

if TYPE_CHECKING:
    from microsim.policies import ScreeningHistory as ScreeningHistory
    from scenarios.arms import Arm as Arm
    from scenarios.arms import Attendance as Attendance
    from scenarios.arms import Incidental as Incidental
    from scenarios.arms import Schedule as Schedule
    from scenarios.disease import Disease as Disease
    from scenarios.disease import Survival as Survival
    from scenarios.errors import InputError as InputError
    from scenarios.errors import SojournWarning as SojournWarning
    from scenarios.loading import load as load
    from scenarios.population import EntryAges as EntryAges
    from scenarios.population import Population as Population
    from scenarios.population import Stratum as Stratum
    from scenarios.scenario import Scenario as Scenario
    from scenarios.sensitivity import Test as Test
    from scenarios.workup import Workup as Workup
    from sojourn import distributions as distributions
    from sojourn import papers as papers
    from sojourn import plots as plots
    from sojourn.catalogue import list as list
    from sojourn.catalogue import new as new
    from sojourn.checking import check as check
    from sojourn.designing import design as design
    from sojourn.fitting import fit as fit
    from sojourn.fitting import simulate_data as simulate_data
    from sojourn.reproduction import reproduce as reproduce
    from sojourn.result import Result as Result
    from sojourn.running import run as run
    from sojourn.running import timeline as timeline
    from sojourn.storage import load_result as load_result
    from sojourn.sweeping import sweep as sweep
    from sojourn.validation import validate as validate
else:
    # `list` is left out so that `from sojourn import *` does not hide the built-in.
    __all__ = sorted({*_HOME_OF, *_MODULES, "__version__"} - {"list"})

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"sojourn.{name}")
        if name in _HOME_OF:
            return getattr(import_module(_HOME_OF[name]), name)
        raise AttributeError(f"module 'sojourn' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*__all__, "list"])
