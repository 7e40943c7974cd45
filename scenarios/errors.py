"""The errors and warnings that reach users."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave cannot be used. The message names it and says how to mend it."""


class UnsupportedError(InputError):
    """An engine cannot honour a feature of the scenario."""

    def __init__(self, engine: str, feature: str, instead: str) -> None:
        super().__init__(engine, feature, instead)

    def __str__(self) -> str:
        engine, feature, instead = self.args
        return f"the {engine} engine cannot honour {feature}; use --engine {instead}"


class SojournWarning(UserWarning):
    """A result stands, but with a limit that its reader should know."""


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    choices = list(known)
    nearest = get_close_matches(str(word)[:100].lower(), choices, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(choices)}" if choices else "none is defined"
