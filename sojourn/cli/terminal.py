"""Text on its way to a terminal or a pipe. No encoding and no closed pipe stops a command."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def printable(text: str) -> str:
    """Text from a user's file, with nothing left in it that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def prepare_streams() -> None:
    """Let a character that the terminal lacks be printed as its code, and a closed stream be."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def until_closed(name: str) -> Iterator[None]:
    """Write to "stdout" or "stderr". If its reader has gone, as `head` does, drop the rest."""
    try:
        yield
        getattr(sys, name).flush()
    except BrokenPipeError:
        _discard(name)


def flush_streams() -> None:
    """Drop what a full disk has refused, or Python would try it again at exit, and complain."""
    for name in ("stdout", "stderr"):
        try:
            getattr(sys, name).flush()
        except OSError:
            _discard(name)


def _discard(name: str) -> None:
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), getattr(sys, name).fileno())


def show(text: str) -> None:
    """Print text for people on standard output."""
    with until_closed("stdout"):
        print(printable(text))


def tell(text: str) -> None:
    """Print a warning or an error on standard error."""
    with until_closed("stderr"):
        print(printable(text), file=sys.stderr)


def send(text: str) -> None:
    """Print text for programs on standard output, in UTF-8."""
    with until_closed("stdout"):
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))
        else:
            sys.stdout.write(text)
