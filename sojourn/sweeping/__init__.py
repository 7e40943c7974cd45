"""One scenario over a grid of values, over parameter draws, or over both."""

from sojourn.sweeping.study import SweepResult, sweep

__all__ = ["SweepResult", "sweep"]
