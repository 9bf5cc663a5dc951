"""One code in several spellings: "01" and 1, or "North " and "North"."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from pysae.errors import DataWarning, warn_once
from pysae.inputs import messages

_WHOLE_NUMBER = re.compile(r"\s*[-+]?[0-9]{1,300}\s*")


def whole_number(text: str) -> int | None:
    """The number that a code such as "007" spells, if it spells one."""
    return int(text) if _WHOLE_NUMBER.fullmatch(text) else None


def stripped(code: Any) -> Any:
    """Plain text without the spaces around it. A value label keeps them, having its own code."""
    return code.strip() if type(code) in (str, np.str_) else code


def merged_spellings(distinct: Iterable[Any], name: str) -> list[Any] | None:
    """The codes, stripped where only spaces around them tell them apart. None if none are so.

    A code that is always written with the same spaces keeps them, so that a result can be merged
    with the data that it came from.
    """
    codes = list(distinct)
    bare = [stripped(code) for code in codes]
    if bare == codes:
        return None
    counts = Counter(bare)
    padded = [a for a, b in zip(codes, bare, strict=True) if counts[b] > 1 and a != b]
    if not padded:
        return None
    warn_once(
        DataWarning,
        f"{name} has {messages.listing(padded)}, which only spaces tell apart from another code. "
        "They are taken as that code, whereas R would keep them apart. Remove the spaces with "
        ".str.strip(), or rename the codes if they differ.",
    )
    return [b if counts[b] > 1 else a for a, b in zip(codes, bare, strict=True)]
