"""Setting a simulation beside the exact answer."""

from sojourn.commands.validate.comparison import validate

__all__ = ["validate"]
