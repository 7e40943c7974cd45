"""What a release gave, kept so that later code can be held to it.

`python -m tests.release.pin FOLDER` writes the files. Those in `pinned/` were written by release
1.0.0 (commit 7e1e6fa), and must never be written again. Every life in them is simulated.
One edit was made: the folder was taken off the scenario's `origin` in `reproduce.json`.
"""

import contextlib
import gzip
import json
import sys
from pathlib import Path

import sojourn

HERE = Path(__file__).parent
CROWDED = HERE / "scenarios" / "crowded.toml"

SWEEP = {
    "grid": {"disease.lung.mean_sojourn": [3, 4]},
    "distributions": {"test.ct.sensitivity.early": "beta(35, 65)"},
    "draws": 3,
    "size": 5_000,
    "jobs": 1,
}
FINISHED_POINTS = 4

# A saved result of each command.
RESULTS = {
    "run": lambda: sojourn.run("nlst", size=20_000, seed=3, curves=True),
    "run-exact": lambda: sojourn.run("nlst-trial", engine="analytic"),
    "validate": lambda: sojourn.validate("wu", size=20_000),
    "fit": lambda: sojourn.fit("msk-fit.toml", intervals="wald", jobs=1),
    "design": lambda: sojourn.design("nlst-trial"),
    "sweep": lambda: sojourn.sweep("nlst", **SWEEP),
    "reproduce": lambda: sojourn.reproduce("wu"),
    "check": lambda: sojourn.check("nlst"),
}

_SIMULATED = ["nlst", "breast", "pinsky", "wu", "oancea", "flehinger-kimmel", "galleri-trial"]
_SOLVED = ["breast", "pinsky", "wu", "oancea", "flehinger-kimmel", "lange", "seer-lung"]


def _table(name, **options):
    return lambda: sojourn.run(name, **options).table


# Seeded and exact tables.
TABLES = {
    **{f"fast-{name}": _table(name, size=30_000, seed=7) for name in _SIMULATED},
    **{f"exact-{name}": _table(name, engine="analytic") for name in _SOLVED},
    "simpy-clinic": _table("clinic", engine="simpy", size=2_000, seed=7),
    "fast-crowded": _table(CROWDED, size=20_000, seed=7),
    "curves-crowded": lambda: sojourn.run(CROWDED, size=20_000, seed=7, curves=True).curves,
    "people-crowded": lambda: sojourn.run(CROWDED, size=400, seed=7, people=True).people,
    "timeline-crowded": lambda: sojourn.timeline(CROWDED, 3, seed=7),
}


class _InterruptedError(Exception):
    pass


def _interrupt(done, total):
    if done == FINISHED_POINTS:
        raise _InterruptedError


def main(folder):
    with contextlib.chdir(folder):
        sojourn.new("msk-fit")
        for name, command in RESULTS.items():
            result = command()
            result.save(f"{name}.json")
            if name == "fit":
                result.write_scenario("fitted.toml")
        for name, table in TABLES.items():
            text = table().to_csv(index=False, float_format="%.13g")
            Path(f"{name}.csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
        with contextlib.suppress(_InterruptedError):
            sojourn.sweep("nlst", **SWEEP, out="interrupted.csv", progress=_interrupt)
        library = {
            name: sojourn.load(name).document()
            for name, command in sojourn.list()[["name", "command"]].to_numpy()
            if command != "fit"
        }
        Path("library.json.gz").write_bytes(gzip.compress(json.dumps(library).encode(), mtime=0))


if __name__ == "__main__":
    main(sys.argv[1])
