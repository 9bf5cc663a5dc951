"""Completing a docstring from shared text, so that help() is whole and nothing is written twice.

Docstrings are in Google's style. Each parameter that the `Args:` section leaves out is added from
the shared descriptions, and a line that holds only `{name}` is replaced by that passage.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pysae.core.parameters import COMMON, PASSAGES

Documented = TypeVar("Documented", bound=Callable[..., Any])

_WIDTH = 92
_ARGUMENTS = re.compile(r"^Args:\n((?: {4}.*(?:\n|$))+)\n?", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}\**(\w+(?:, \w+)*): (.*(?:\n {8}.*)*)", re.MULTILINE)
_SECTION = re.compile(r"^(?:[A-Z]\w+:$|>>>)", re.MULTILINE)
_PLACEHOLDER = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)


def documented(shared: Mapping[str, str] | None = None) -> Callable[[Documented], Documented]:
    """A decorator that completes the docstring of a function or a class.

    `shared` adds a family's own parameter descriptions and passages to the common ones.
    """

    def complete(item: Documented) -> Documented:
        if item.__doc__:
            text = _with_passages(inspect.cleandoc(item.__doc__), {**PASSAGES, **(shared or {})})
            if not inspect.isclass(item):
                text = _with_parameters(text, item, {**COMMON, **(shared or {})})
            item.__doc__ = text
        return item

    return complete


def described_parameters(docstring: str) -> dict[str, str]:
    """Each parameter's description in the `Args:` section, on one line."""
    section = _ARGUMENTS.search(docstring)
    if section is None:
        return {}
    descriptions = {}
    for names, text in _ENTRY.findall(section[1]):
        for name in names.split(", "):
            descriptions[name] = " ".join(text.split())
    return descriptions


def _with_passages(text: str, passages: Mapping[str, str]) -> str:
    def passage(match: re.Match[str]) -> str:
        indent, lines = match[1], passages[match[2]].splitlines()
        return "\n".join(_wrapped(line, indent) for line in lines)

    return _PLACEHOLDER.sub(passage, text)


def _wrapped(line: str, indent: str) -> str:
    """An entry such as "name: text" hangs, and a plain paragraph does not."""
    is_entry = re.match(r"\w+: ", line) is not None
    later = indent + "    " if is_entry else indent
    return textwrap.fill(
        line, _WIDTH, initial_indent=indent, subsequent_indent=later, break_on_hyphens=False
    )


def _with_parameters(text: str, function: Callable[..., Any], shared: Mapping[str, str]) -> str:
    known = {**shared, **described_parameters(text)}
    names = [name for name in inspect.signature(function).parameters if name in known]
    if not names:
        return text
    entries = [_wrapped(f"{name}: {known[name]}", "    ") for name in names]
    section = "Args:\n" + "\n".join(entries) + "\n\n"
    if old := _ARGUMENTS.search(text):
        return (text[: old.start()] + section + text[old.end() :]).rstrip()
    if following := _SECTION.search(text):
        return text[: following.start()] + section + text[following.start() :]
    return f"{text}\n\n{section}".rstrip()
