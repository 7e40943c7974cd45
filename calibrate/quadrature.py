"""Expectations over a waiting time, by a rule that needs no smoothness at the ends."""

import numpy as np

from scenarios.base import Floats


def tanh_sinh(step: float) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1), crowded at both ends."""
    t = np.arange(-round(3.1 / step), round(3.1 / step) + 1) * step
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    return nodes, step * np.pi / 4 * np.cosh(t) / np.cosh(np.pi / 2 * np.sinh(t)) ** 2
