"""The `rng` argument and each thread's seed."""

import numbers
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pysae.engine.numerics.streams import NumpyStream, RStream, Stream, is_r_state
from pysae.errors import InputError
from pysae.inputs.accepted import Rng


class _Seeded(threading.local):
    """Each thread's seed.

    It is no context variable, since a notebook may run each cell in a context of its own.
    """

    stream: RStream | None = None


_this_thread = _Seeded()


def set_seed(seed: int | Sequence[int] | np.ndarray | None) -> None:
    """Start R's random stream, as `set.seed(seed)` does.

    Later calls without `rng=` draw from it one after another, so a script returns what the same R
    script returns. NumPy's own global seed is left alone.

    The stream belongs to the thread that calls this. In another thread, call `set_seed` there or
    pass `rng=`.

    Args:
        seed: A whole number below 2^31 in size, or the 626 numbers of R's `.Random.seed`, to go on
            from there. None goes back to fresh NumPy draws, which are faster.

    Raises:
        InputError: seed is none of these, or comes from another RNGkind than R's default.

    Example:
        >>> from pysae import set_seed
        >>> from pysae.saerobust import testResponse
        >>> set_seed(1)
        >>> bool((testResponse([1, 2, 3]) == testResponse([1, 2, 3], rng=1)).all())
        True
        >>> set_seed(None)
    """
    if seed is None:
        _this_thread.stream = None
    elif np.size(seed) > 1:
        _this_thread.stream = _restored(np.ravel(seed))
    else:
        _this_thread.stream = _r_stream(seed, "seed")


@contextmanager
def own_seed() -> Iterator[None]:
    """Start with no seed, and give the thread its stream back afterwards."""
    before, _this_thread.stream = _this_thread.stream, None
    try:
        yield
    finally:
        _this_thread.stream = before


def _restored(state: np.ndarray) -> RStream:
    if not is_r_state(state):
        raise InputError(
            "seed must be a whole number, or the 626 numbers of R's .Random.seed under its "
            "default RNGkind: Mersenne-Twister, Inversion and Rejection."
        )
    return RStream.from_state(state)


def stream(rng: Rng) -> Stream:
    if isinstance(rng, np.random.Generator):
        return NumpyStream(rng)
    if rng is None:
        return _this_thread.stream or NumpyStream(np.random.default_rng())
    return _r_stream(rng, "rng")


def generator(rng: Rng) -> np.random.Generator:
    """A NumPy generator for draws that R does not make. A seed or `set_seed` decides its state."""
    source = stream(rng)
    if isinstance(source, NumpyStream):
        return source.generator
    return np.random.default_rng(source.indices(2**15, (8,)))


def _r_stream(seed: Any, name: str) -> RStream:
    is_number = isinstance(seed, numbers.Real) and not isinstance(seed, bool)
    if not (is_number and abs(seed) < 2**31 and float(seed).is_integer()):
        other = ", or a numpy.random.Generator" if name == "rng" else ""
        raise InputError(f"{name}={seed!r} must be a whole number below 2^31 in size{other}.")
    return RStream(int(seed))
