"""Text in R's files: its encodings, and numbers that R had yet to turn into text."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from pysae.inputs.values import number_text

_LATIN_1, _UTF_8 = 4, 8
"""The flags by which a string declares its encoding."""
_guessed: ContextVar[list[str] | None] = ContextVar("pysae_guessed_text", default=None)


def decode(data: bytes, flags: int, native: str) -> str:
    """A string in the encoding it declares, or else in that of the machine that saved it."""
    if flags & _LATIN_1:
        return _western(data)
    for encoding in ("utf-8" if flags & _UTF_8 else native, "utf-8"):
        with suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    text, guessed = _western(data), _guessed.get()
    if guessed is not None:
        guessed.append(text)
    return text


@contextmanager
def guesses() -> Iterator[list[str]]:
    """Collect the strings inside the block whose encoding had to be guessed."""
    guessed: list[str] = []
    token = _guessed.set(guessed)
    try:
        yield guessed
    finally:
        _guessed.reset(token)


def _western(data: bytes) -> str:
    """R takes latin1 to mean Windows-1252, which adds the euro sign and curved quotes."""
    try:
        return data.decode("cp1252")
    except UnicodeError:
        return data.decode("latin-1")


def as_character(numbers: Any, penalty: int) -> list[bytes | None]:
    """What R's `as.character` gives, where `penalty` is its option `scipen`."""
    if numbers.dtype.kind == "i":
        return [None if number is None else b"%d" % number for number in numbers.tolist()]
    # R's NA is the NaN whose lower half is 1954.
    missing = np.isnan(numbers) & (numbers.view(np.int64) & 0xFFFFFFFF == 1954)
    return [
        None if is_missing else number_text(number, penalty).encode()
        for number, is_missing in zip(numbers.tolist(), missing, strict=True)
    ]
