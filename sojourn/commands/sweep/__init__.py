"""One scenario over a grid of values, over parameter draws, or over both."""

from sojourn.commands.sweep.study import sweep

__all__ = ["sweep"]
