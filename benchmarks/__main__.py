"""`python -m benchmarks [MODULE ...]` prints one Markdown table. A missed target exits 1."""

import os
import pkgutil
import platform
import sys
from importlib import import_module
from pathlib import Path

# One core means one core.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main(chosen: list[str]) -> int:
    names = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if m.name[0] != "_"]
    if unknown := set(chosen) - set(names):
        print(f"unknown benchmark {min(unknown)}; choose from {', '.join(names)}", file=sys.stderr)
        return 2
    print(f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| benchmark | measured | baseline | ratio | target | met |\n|---|---|---|---|---|---|")
    missed = False
    for name in chosen or names:
        for row in getattr(import_module(f"benchmarks.{name}"), "rows", tuple)():
            print(row, flush=True)
            missed |= row.met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
