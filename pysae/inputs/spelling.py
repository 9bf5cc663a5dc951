"""Codes as text: their several spellings, such as "01" and 1, and their order in R.

Under an English UTF-8 locale R sorts in Unicode's default order.
Letters decide first, then accents, then case: a, A, á, ab, b.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cache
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


def plain_spelling(code: Any) -> Any:
    """Text as it looks: stripped, and with each accent joined to its letter."""
    return unicodedata.normalize("NFC", code.strip()) if type(code) in (str, np.str_) else code


def merged_spellings(distinct: Iterable[Any], name: str) -> list[Any] | None:
    """The codes, with one spelling for those that look the same. None if all look different.

    A code that is always written with the same spaces keeps them, so that a result can be merged
    with the data that it came from.
    """
    codes = list(distinct)
    merged = _numbers_as_their_text(_merged_text(codes, name), name)
    _warn_of_zeros(merged, name)
    return None if merged == codes else merged


def _merged_text(codes: list[Any], name: str) -> list[Any]:
    plain = [plain_spelling(code) for code in codes]
    if plain == codes:
        return codes
    counts = Counter(plain)
    odd = [a for a, b in zip(codes, plain, strict=True) if counts[b] > 1 and a != b]
    if padded := [code for code in odd if code != stripped(code)]:
        warn_once(
            DataWarning,
            f"{name} has {messages.listing(padded)}, which only spaces tell apart from another "
            "code. They are taken as that code, whereas R would keep them apart. Remove the spaces "
            "with .str.strip(), or rename the codes if they differ.",
        )
    if accented := [code for code in odd if code == stripped(code)]:
        warn_once(
            DataWarning,
            f"{name} has {messages.listing(accented)} with the accents stored in two ways. They "
            "are taken as one code. Store them alike with .str.normalize('NFC').",
        )
    return [b if counts[b] > 1 else a for a, b in zip(codes, plain, strict=True)]


def _numbers_as_their_text(codes: list[Any], name: str) -> list[Any]:
    """1 as "01" if both occur, as they do when tables that were read differently are stacked."""
    numbers = {code for code in codes if not isinstance(code, str)}
    if not numbers:
        return codes
    spelt = _spellings_of_numbers(codes)
    alike = {number: texts[0] for number, texts in spelt.items() if number in numbers}
    if alike:
        warn_once(
            DataWarning,
            f"{name} has {messages.listing(alike.values())} both as text and as numbers. Each is "
            "taken as one code. Make the column all text, or all numbers with pd.to_numeric.",
        )
    return [alike.get(code, code) for code in codes]


def _warn_of_zeros(codes: list[Any], name: str) -> None:
    """Text such as "01" and "1" stays apart, since some classifications use both."""
    if not any(isinstance(code, str) and code.startswith("0") for code in codes):
        return
    for texts in _spellings_of_numbers(dict.fromkeys(codes)).values():
        if len(texts) > 1:
            warn_once(
                DataWarning,
                f"{name} has codes that only leading zeros tell apart, such as "
                f"{messages.listing(texts)}, and they are kept apart. If some lost their zeros, "
                f"restore them with .str.zfill({max(map(len, texts))}).",
            )
            return


def _spellings_of_numbers(codes: Iterable[Any]) -> dict[int, list[str]]:
    """For each whole number, the plain text codes that spell it."""
    spelt: dict[int, list[str]] = {}
    for code in codes:
        if type(code) in (str, np.str_) and (number := whole_number(code)) is not None:
            spelt.setdefault(number, []).append(code)
    return spelt


_SIGNS = "\t\n\r _-‐‒–—,;:!¡?¿.·'‘’‚\"“”„«»()[]{}§¶@*/\\&#%‰†‡•`´¨^¯°©®+±÷×<=>¬|¦~−≤≥¤¢$£¥€"  # noqa: RUF001
_STROKE, _SLASH, _JOINED = "\u0335", "\u0338", "\u0362"
_ACCENTS = (
    "\u0313\u0314\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307"
    f"{_SLASH}\u0327\u0328\u0304{_STROKE}\u0309\u030f\u0311\u031b\u0323\u0324\u0325\u0326"
)
_VARIANTS = {
    "ł": f"l{_STROKE}", "đ": f"d{_STROKE}", "ħ": f"h{_STROKE}", "ø": f"o{_SLASH}",
    "æ": f"a{_JOINED}e", "œ": f"o{_JOINED}e", "ß": f"s{_JOINED}s", "ð": f"d{_JOINED}",
    "\u0491": f"\u0433{_JOINED}", "\u03c2": "\u03c3",
}  # fmt: skip
"""Letters that count as others with an accent, although Unicode does not split them so."""
_FOLLOWERS = (
    "bɓ dɖɗ eǝəɛ fƒ gǥɣ iıɨɩ kƙ nɲŋ oɔɵ qĸ tŧ uʉ vʋ yƴ zƶʒþ "  # noqa: RUF001
    "гғ дђ еє иійј кқ лљ нңњ оө тћ уүұ хҳһ чҷџ"
)
"""Runs of letters of their own, each sorted straight after the first of its run."""
_PLACES = {c: (ord(run[0]), i) for run in _FOLLOWERS.split() for i, c in enumerate(run) if i}

Weights = tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...]]


@cache
def _weights(character: str) -> Weights:
    """What one character adds to the comparison of letters, of accents and of case."""
    if unicodedata.category(character) in ("Cc", "Cf") and character not in _SIGNS:
        return (), (), ()
    if character in _SIGNS or character.lower() in _PLACES:
        parts = character
    else:
        parts = unicodedata.normalize("NFKD", character)
    is_lookalike = unicodedata.decomposition(character).startswith("<")
    letters: list[int] = []
    accents: list[int] = []
    for part in "".join(_VARIANTS.get(c, c) for c in parts.lower()):
        if unicodedata.combining(part):
            accents.append(1 + _ACCENTS.index(part) if part in _ACCENTS else ord(part))
            continue
        accents.append(0)
        if part in _SIGNS:
            letters += (0, _SIGNS.index(part), 0)
        else:
            group = 2 if part.isalnum() else 1
            letters += (group, *_PLACES.get(part, (ord(part), 0)))
    return tuple(letters), tuple(accents), (2 * character.isupper() + is_lookalike,)


def collation_key(text: str) -> tuple[list[int], list[int], list[int], str]:
    """A key for sorting text as R does."""
    letters: list[int] = []
    accents: list[int] = []
    cases: list[int] = []
    for character in unicodedata.normalize("NFC", text):
        letter, accent, case = _weights(character)
        letters += letter
        accents += accent
        cases += case
    return letters, accents, cases, text
