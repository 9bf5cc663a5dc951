"""Writing Python source from R's names and values, none of which can become code."""

import builtins
import keyword
import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

LINE_LENGTH = 100


class Untranslatable(Exception):
    """A call cannot be written in Python. The message says why, for the user."""


def identifier(name: str, taken: Collection[str]) -> str:
    """A valid Python variable that is close to R's name, and not among those taken."""
    # Python reads names in this normal form, so two that differ otherwise would be one variable.
    letters = unicodedata.normalize("NFKC", name)[:60]
    stem = "".join(letter if f"a{letter}".isidentifier() else "_" for letter in letters)
    stem = re.sub("_+", "_", stem).strip("_") or "value"
    if not stem.isidentifier():
        stem = f"x{stem}"
    if keyword.iskeyword(stem) or hasattr(builtins, stem):
        stem += "_"
    candidate, count = stem, 1
    while candidate in taken:
        count += 1
        candidate = f"{stem.rstrip('_')}_{count}"
    return candidate


def literal(value: Any) -> str:
    """The source of None, a truth value, a number, a text or a list of them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, str):
        text = repr(value)
        return text if '"' in value or "'" in value else f'"{text[1:-1]}"'
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return repr(int(value))
    if value is None or isinstance(value, int | float):
        return repr(value)
    raise Untranslatable(f"A value of the kind {type(value).__name__} cannot be written in Python.")


def assignment(target: str, function: str, arguments: Sequence[str]) -> str:
    """`target = function(arguments)`, on as few lines as fit."""
    opening, together = f"{target} = {function}(", ", ".join(arguments)
    if len(opening + together) < LINE_LENGTH:
        return f"{opening}{together})"
    if len(together) + 4 <= LINE_LENGTH:
        return f"{opening}\n    {together}\n)"
    return opening + "\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"
