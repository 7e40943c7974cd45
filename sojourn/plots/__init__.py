"""The figures of the reports. Each takes a result and a Matplotlib `ax`, and returns the axes."""

from sojourn.plots import _backend  # noqa: F401 (it must come before Matplotlib)
from sojourn.plots._balance import cost_effectiveness, harm_and_benefit
from sojourn.plots._bands import bands
from sojourn.plots._cases import cases_by_arm, cases_by_disease, cases_by_round, cases_by_stage
from sojourn.plots._checks import agreement, published
from sojourn.plots._curves import cumulative, lead_time
from sojourn.plots._observed import observed_and_fitted
from sojourn.plots._stages import stages
from sojourn.plots._sweep_values import acceptability
from sojourn.plots._sweeps import frontier, outcome
from sojourn.plots._timelines import timelines
from sojourn.plots._trials import boundaries, designs, power_by_follow_up, power_by_size
from sojourn.plots._uncertainty import profile, region

__all__ = [
    "acceptability",
    "agreement",
    "bands",
    "boundaries",
    "cases_by_arm",
    "cases_by_disease",
    "cases_by_round",
    "cases_by_stage",
    "cost_effectiveness",
    "cumulative",
    "designs",
    "frontier",
    "harm_and_benefit",
    "lead_time",
    "observed_and_fitted",
    "outcome",
    "power_by_follow_up",
    "power_by_size",
    "profile",
    "published",
    "region",
    "stages",
    "timelines",
]
