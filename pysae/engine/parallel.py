"""Running independent tasks in order, on one core or several."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


def run_tasks(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], n_jobs: int
) -> Iterator[T]:
    """Yield function(*task) for each task in order, holding only a few tasks at a time."""
    if n_jobs == 1:
        return (function(*task) for task in tasks)
    from joblib import Parallel, delayed

    parallel = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
    return parallel(delayed(function)(*task) for task in tasks)
