"""Running independent tasks in order: on one core, on several, or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

Workers = Any
"""A number of processes, or a dask.distributed Client."""


def run_tasks(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], workers: Workers
) -> Iterator[T]:
    """Yield function(*task) for each task in order, holding only a few tasks at a time."""
    if not isinstance(workers, int):
        return _on_cluster(function, tasks, workers)
    if workers == 1:
        return (function(*task) for task in tasks)
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs=workers, return_as="generator", batch_size=1)
    return parallel(delayed(function)(*task) for task in tasks)


def _on_cluster(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], client: Any
) -> Iterator[T]:
    # A task carries all that it needs, so the scheduler can rerun it if its worker dies.
    window = 4 * max(1, sum(client.nthreads().values()))
    running: deque[Any] = deque()
    try:
        for task in tasks:
            running.append(client.submit(_Task(function, task), pure=False))
            if len(running) >= window:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        client.cancel(list(running))


class _Task:
    """A call that Dask passes on whole, without looking into its arguments."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> Any:
        return self.function(*self.arguments)
