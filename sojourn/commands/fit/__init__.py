"""Fitting a scenario's free parameters to its data."""

from sojourn.commands.fit.fitting import fit, simulate_data

__all__ = ["fit", "simulate_data"]
