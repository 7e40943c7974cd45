"""Text on its way to a terminal."""


def printable(text: str) -> str:
    """Text from a user's file, with nothing left in it that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
