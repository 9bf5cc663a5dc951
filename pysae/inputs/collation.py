"""The order of text in R under an English UTF-8 locale, which is Unicode's default order.

Letters decide first, then accents, then case: a, A, á, ab, b.
"""

import unicodedata
from functools import cache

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
