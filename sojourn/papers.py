"""The five papers' formulas, each under its own names."""

from analytic.papers import flehinger_kimmel, lange, oancea, pinsky, wu

__all__ = ["flehinger_kimmel", "lange", "oancea", "pinsky", "wu"]
