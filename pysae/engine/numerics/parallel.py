"""Slicing work into batches, and running tasks in order: on one core, several or a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from pysae.errors import InputError, PysaeWarning, warn

T = TypeVar("T")

Workers = Any
"""A number of processes, or a dask.distributed Client."""

_PATIENCE = 30.0
"""The seconds after which a cluster that has returned nothing is asked if it has workers."""
_DISCONNECTED = (
    "The Dask client is closed, or has lost its cluster. Start a new Client, or leave out client "
    "and use n_jobs."
)

BATCH_FLOATS = 2**18
"""The working arrays of one batch hold about this many floats each."""


def batch_size(floats_each: int, budget: int = BATCH_FLOATS) -> int:
    """How many items of `floats_each` floats fit in the budget, and at least one.

    It must not depend on the machine, since the size of a batch can decide the order of draws.
    """
    return max(1, budget // max(floats_each, 1))


def batches(count: int, size: int) -> Iterator[slice]:
    """Consecutive slices of `size` items that cover `count` items. The last may be shorter."""
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def batch_lengths(count: int, size: int) -> Iterator[int]:
    """The length of each of the `batches`, for items that are drawn and not looked up."""
    return (batch.stop - batch.start for batch in batches(count, size))


def run_tasks(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], workers: Workers
) -> Iterator[T]:
    """Yield function(*task) for each task in order, holding only a few tasks at a time."""
    if not isinstance(workers, int):
        return _on_cluster(function, tasks, workers)
    if workers == 1:
        return (function(*task) for task in tasks)
    return _in_processes(function, tasks, workers)


def _in_processes(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], count: int
) -> Iterator[T]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    parallel = Parallel(n_jobs=count, return_as="generator", batch_size=1)
    try:
        yield from parallel(delayed(function)(*task) for task in tasks)
    except TerminatedWorkerError as error:
        raise InputError(
            f"A worker process of n_jobs={count} was killed, most often because memory ran out. "
            "Each worker holds its own part of the data, so lower n_jobs."
        ) from error


def _on_cluster(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], client: Any
) -> Iterator[T]:
    from distributed import KilledWorker

    # A task carries all that it needs, so the scheduler can rerun it if its worker dies.
    running: deque[Any] = deque()
    try:
        window = 4 * max(1, _threads(client))
        for task in tasks:
            _require_open(client)
            running.append(client.submit(_Task(function, task), pure=False))
            if len(running) >= window:
                yield _result(running.popleft(), client)
        while running:
            yield _result(running.popleft(), client)
    except KilledWorker as error:
        raise InputError(
            "Each Dask worker that tried one of the tasks was killed, most often because its "
            "memory ran out. Give the workers a higher memory_limit, or fewer threads each."
        ) from error
    except CancelledError as error:
        raise InputError(f"The tasks were cancelled. {_DISCONNECTED}") from error
    finally:
        if client.status == "running":
            client.cancel(list(running))


def _require_open(client: Any) -> None:
    if client.status != "running":
        raise InputError(_DISCONNECTED)


def _threads(client: Any) -> int:
    """The number of threads of all the cluster's workers."""
    _require_open(client)
    try:
        return sum(client.nthreads().values())
    except OSError as error:
        raise InputError(_DISCONNECTED) from error


def _result(future: Any, client: Any) -> Any:
    """Wait for a task. A cluster without workers may yet get some, so that is only a warning."""
    from distributed import wait

    while not future.done():
        try:
            wait([future], timeout=_PATIENCE)
        except TimeoutError:
            if not _threads(client):
                warn(
                    PysaeWarning,
                    "The Dask cluster has no workers, so the work is waiting. Start some, as with "
                    "cluster.scale(2), or interrupt the call and leave out client.",
                )
                break
    return future.result()


class _Task:
    """A call that Dask passes on whole, without looking into its arguments."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> Any:
        return self.function(*self.arguments)
