"""`help()` is enough to call anything public: numpydoc checks each docstring, and examples run."""

import dataclasses
import doctest
import inspect

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
from numpydoc.validate import validate
from pydantic import BaseModel

import sojourn

# Checks of taste, which the project does not follow.
WAIVED = {
    "GL01",  # the summary starts on the line after the quotes
    "SS05",  # the summary starts with a verb in the infinitive
    "SS06",  # the summary fits on one line
    "ES01",  # there is a longer summary too
    "SA01",  # there is a "See Also" section
    "PR03",  # the parameters are in the order of the signature
}


def ours(thing):
    return getattr(thing, "__module__", "").startswith("sojourn")


def public(path, thing):
    """Each public function, class and method, under the path by which a user reaches it."""
    if inspect.ismodule(thing):
        for name in dir(thing) if thing is sojourn else thing.__all__:
            yield from public(f"{path}.{name}", getattr(thing, name))
    elif inspect.isfunction(thing) or inspect.isclass(thing):
        yield path, thing
        if inspect.isclass(thing) and (thing is sojourn.Result or ".papers." in path):
            for name, method in inspect.getmembers(thing, inspect.isfunction):
                if name[0] != "_" and ours(method) and not hasattr(BaseModel, name):
                    yield f"{path}.{name}", method


def needs_an_example(thing):
    """A paper's methods and records are shown in the examples of its model and its functions."""
    method = "." in thing.__qualname__
    record = dataclasses.is_dataclass(thing) or hasattr(thing, "_fields")
    return not (method or record)


PUBLIC = dict(public("sojourn", sojourn))
SHOWN = [p for p, thing in PUBLIC.items() if ".papers." not in p or needs_an_example(thing)]


def complaints(path):
    waived = WAIVED if path in SHOWN else WAIVED | {"EX01"}
    return [f"{code}: {text}" for code, text in validate(path)["errors"] if code not in waived]


@pytest.mark.parametrize("path", PUBLIC)
def test_the_docstring_is_complete(path):
    assert complaints(path) == []


def test_a_docstring_without_its_parameters_is_caught(monkeypatch):
    monkeypatch.setattr(sojourn.load, "__doc__", "Read a scenario.")
    assert {"PR01", "RT01", "EX01"} <= {line[:4] for line in complaints("sojourn.load")}


@pytest.mark.parametrize("path", SHOWN)
def test_the_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    text = inspect.getdoc(PUBLIC[path]) or ""
    example = doctest.DocTestParser().get_doctest(text, {"sojourn": sojourn}, path, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    said = []
    result = runner.run(example, out=said.append)
    plt.close("all")
    assert result.attempted, "There is no example."
    assert not result.failed, "".join(said)
