"""Each paper's own expressions, written from the paper and sharing no numerics with the solver."""

from sojourn.analytic.papers import flehinger_kimmel, lange, oancea, pinsky, wu

__all__ = ["flehinger_kimmel", "lange", "oancea", "pinsky", "wu"]
