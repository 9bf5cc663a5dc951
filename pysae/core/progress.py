"""The progress bar of long computations."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: int, shown: bool | None, unit: str) -> Iterator[Callable[[int], object]]:
    """A bar on stderr. By default it appears in a terminal, once the work has taken a second."""
    in_terminal = bool(sys.stderr and sys.stderr.isatty())
    if shown is False or (shown is None and not in_terminal):
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=0 if shown else 1, file=sys.stderr) as bar:
        yield bar.update
