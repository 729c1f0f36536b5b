"""Where jobs run: on local processes, or on a Dask cluster."""

import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tqdm.auto import tqdm

from ..files.outputs import PARTIAL
from .manifest import Entry
from .worker import DIED, Outcome, guarded, work


@dataclass(frozen=True)
class Pool:
    """Two ways to use the workers."""

    jobs: Callable[[list[Entry], Path], Generator[Outcome, None, None]]  # as they end
    map: Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]  # in order


CONNECT_SECONDS = 15
PATIENCE = 60  # s without a result, after which an empty cluster is reported
NO_WORKERS = (
    "The cluster has no worker, and {} jobs are waiting for one. If none is queued, "
    "start more: cluster.adapt replaces those that end. A rerun skips finished jobs."
)


def check_n_jobs(n_jobs: Any) -> None:
    """Require a number of local processes, or -1 or None for one a core."""
    if n_jobs is not None and not (
        isinstance(n_jobs, int) and (n_jobs > 0 or n_jobs == -1)
    ):
        raise ValueError(
            f"The number of jobs must be at least 1, or -1; got {n_jobs!r}."
        )


def with_bar(mapper: Callable, function: Any, tasks: list[Any]) -> Iterable[Any]:
    """Map, and show a bar if that takes long."""
    return tqdm(mapper(function, tasks), "Group", len(tasks), delay=2, leave=False)


@contextmanager
def open_pool(
    n_jobs: int | None, scheduler: str | None, timeout: float = CONNECT_SECONDS
) -> Iterator[Pool]:
    """Start local workers, or connect to a cluster's."""
    from joblib import parallel_config

    check_n_jobs(n_jobs)
    n_jobs = n_jobs or -1
    with _exit_on_sigterm():
        if scheduler is None:
            with parallel_config("loky", inner_max_num_threads=1):
                yield Pool(partial(_run_locally, n_jobs), partial(_map_locally, n_jobs))
        else:
            with _connect(scheduler, timeout) as client:
                yield Pool(
                    partial(_run_on_cluster, client), partial(_map_on_cluster, client)
                )


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Unwind on a queue's SIGTERM, so that the workers are stopped too."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _connect(scheduler: str, timeout: float) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "A scheduler needs Dask: pip install 'mne-sparse-inverse[cluster]'"
        ) from None
    try:
        return Client(scheduler, timeout=timeout)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None


def _map_locally(
    n_jobs: int, function: Callable[[Any], Any], tasks: list[Any]
) -> Iterable[Any]:
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs, batch_size=1, return_as="generator")
    return parallel(delayed(guarded)(function, task) for task in tasks)


def _map_on_cluster(
    client: Any, function: Callable[[Any], Any], tasks: list[Any]
) -> Iterable[Any]:
    """Run every task. One whose worker died may be blameless, and is tried alone."""
    from distributed import KilledWorker, wait

    submit = partial(client.submit, guarded, function, pure=False)
    futures = [submit(task) for task in tasks]
    for task, future in zip(tasks, futures):
        if isinstance(future.exception(), KilledWorker):
            wait(futures)
            future = submit(task)
        has_died = isinstance(future.exception(), KilledWorker)
        yield RuntimeError(DIED) if has_died else future.result()


def _run_on_cluster(
    client: Any, entries: list[Entry], folder: Path
) -> Generator[Outcome, None, None]:
    """Submit every job at once, which also tells an adaptive cluster to grow.

    Dask blames a worker's death on all the jobs that were waiting for it too. So each
    job counts its own starts, and any that Dask gives up is submitted again.
    """
    from distributed import KilledWorker

    with TemporaryDirectory(prefix=PARTIAL, dir=folder) as starts:
        submit = partial(
            client.submit, work, out=folder, starts=Path(starts), pure=False
        )
        pending = {submit(entry): entry for entry in entries}
        while pending:
            for future in _next_to_end(client, list(pending)):
                entry = pending.pop(future)
                if isinstance(future.exception(), KilledWorker):
                    pending[submit(entry)] = entry
                else:
                    yield future.result()


def _next_to_end(client: Any, futures: list[Any]) -> set[Any]:
    """Wait for some jobs, and say why if nothing can happen."""
    from distributed import wait

    is_said = False
    while True:
        with suppress(TimeoutError):
            return wait(futures, PATIENCE, "FIRST_COMPLETED").done
        if not is_said and (is_said := not client.nthreads()):
            tqdm.write(NO_WORKERS.format(len(futures)), sys.stderr)


def _run_locally(
    n_jobs: int, entries: list[Entry], folder: Path
) -> Generator[Outcome, None, None]:
    """Run every job. After a crash, try those under way alone, to find its cause."""
    from joblib import effective_n_jobs

    pending = {entry.name: entry for entry in entries}
    while pending:
        for outcome in _until_crash(list(pending.values()), folder, n_jobs):
            del pending[outcome.name]
            yield outcome
        for name in list(pending)[: effective_n_jobs(n_jobs) or 1]:
            alone = list(_until_crash([pending.pop(name)], folder, n_jobs))
            yield alone[0] if alone else Outcome(name, "failed", DIED)


def _until_crash(entries: list[Entry], folder: Path, n_jobs: int) -> Iterator[Outcome]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    parallel = Parallel(
        n_jobs, batch_size=1, pre_dispatch="all", return_as="generator_unordered"
    )
    try:
        yield from parallel(delayed(work)(entry, folder) for entry in entries)
    except TerminatedWorkerError:
        return
