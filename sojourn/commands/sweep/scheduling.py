"""Working through the points: in this process, on its machine's cores, or on a Dask cluster."""

import re
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from sojourn.commands.engines import estimate
from sojourn.commands.sweep.blas import one_blas_thread
from sojourn.commands.sweep.plan import Tables
from sojourn.commands.sweep.records import Record
from sojourn.scenarios.errors import InputError
from sojourn.scenarios.model.scenario import Scenario
from sojourn.version import __version__

# Each worker takes a second or two to start.
WORTHWHILE_SECONDS = 4.0
CONNECT_SECONDS = 10.0
WORKER_SECONDS = 120.0

# A point, with its outcomes or the reason why it has none.
Done = tuple[int, Record | str]


def work(
    point: int, tables: Tables, engine: str, seed: int, jobs: int | None, version: str
) -> Done:
    if version != __version__:
        return point, f"a worker has Sojourn {__version__}, not {version}; install the same on all"
    try:
        with one_blas_thread():
            found = estimate(Scenario.build(tables), engine, seed=seed, jobs=jobs)
        return point, Record.of(found)
    except InputError as error:
        return point, str(error)


@dataclass(frozen=True)
class Runner:
    """Every point has the same seed, and so the same people with the same random numbers."""

    tables: Callable[[int], Tables]
    engine: str
    seed: int
    jobs: int | None
    scheduler: str | None

    def task(self, point: int, jobs: int | None = 1) -> Callable[[], Done]:
        # With no arguments, nothing is parked on one Dask worker, to be lost if that one dies.
        return partial(work, point, self.tables(point), self.engine, self.seed, jobs, __version__)

    def run(self, points: Sequence[int]) -> Generator[Done, None, None]:
        """Each point as it is finished, in any order."""
        if self.scheduler is None:
            yield from self._here(points)
        elif len(points):
            with _cluster(self.scheduler) as backend:
                # More workers may join later, and should find work waiting.
                yield from self._spread(
                    points, n_jobs=-1, backend=backend, pre_dispatch="2*n_jobs+64"
                )

    def _here(self, points: Sequence[int]) -> Iterator[Done]:
        from joblib import cpu_count

        cores = min(self.jobs or cpu_count(), cpu_count())
        for k, point in enumerate(points, 1):
            started = time.monotonic()
            yield self.task(int(point), self.jobs)()
            took, left = time.monotonic() - started, len(points) - k
            # The first point also pays for imports. A few long simulations each use every core.
            ahead = took * left if k > 1 else took - WORTHWHILE_SECONDS
            few = left < (2 if self.engine == "analytic" else 2 * cores)
            if cores > 1 and not few and ahead > WORTHWHILE_SECONDS:
                yield from self._spread(points[k:], n_jobs=min(cores, left), max_nbytes=None)
                return

    def _spread(self, points: Sequence[int], **options: Any) -> Iterator[Done]:
        from joblib import Parallel, delayed

        tasks = (delayed(self.task(int(point)))() for point in points)
        with closing(Parallel(return_as="generator_unordered", **options)(tasks)) as results:
            yield from results


def check_scheduler(address: Any, jobs: int | None) -> None:
    """Refuse what can be known to fail without asking the cluster."""
    if not isinstance(address, str) or not re.fullmatch(r"(\w+://)?[^\s/]+:\d{1,5}/?", address):
        raise InputError(f"scheduler is {address!r:.100}; give its address, as tcp://HOST:8786")
    if jobs is not None:
        raise InputError("jobs counts this machine's cores; leave it out with --scheduler")
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError("--scheduler needs Dask; run: pip install 'dask[distributed]'") from None


def installed_version() -> str:
    return __version__


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    """A joblib backend for a cluster that answers, and has a worker that can run Sojourn."""
    from distributed import Client, KilledWorker
    from joblib import parallel_config
    from joblib.parallel import get_active_backend

    try:
        client = Client(address.rstrip("/"), timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"no Dask scheduler answers at {address}; check the address, and that "
            "`dask scheduler` is running there"
        ) from None
    with closing(client):
        _check_workers(client, address)
        with parallel_config("dask", client=client):
            backend = get_active_backend()[0]
        try:
            yield backend
        except KilledWorker:
            raise InputError(
                f"{address}: one point killed several workers; give them more memory, and run again"
            ) from None


def _check_workers(client: Any, address: str) -> None:
    try:
        version = client.submit(installed_version, pure=False).result(timeout=WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"{address}: no worker came free in {WORKER_SECONDS:g} seconds; "
            f"start some with `dask worker {address}`"
        ) from None
    except (ImportError, RuntimeError):
        version = None
    if version != __version__:
        raise InputError(f"{address}: install Sojourn {__version__} on the scheduler and workers")
