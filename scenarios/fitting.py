"""The `[[data]]` blocks and the `[fit]` table of a scenario."""

from scenarios.base import Part


class DataBlock(Part):
    """One file of observations."""

    kind: str
    file: str


class FitSettings(Part):
    """How a fit is made."""
