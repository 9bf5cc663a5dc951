"""Every declared estimator, found without importing it.

The registry reads the source of `pysae/families/` for functions under `@estimator(...)`. So a new
family needs no entry anywhere, and listing the estimators loads no numerical library.
"""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

_FAMILIES = Path(__file__).parent.parent / "families"
_DECLARED = re.compile(
    r'^@(?P<decorator>estimator\(.*?)^def (?P<name>\w+)\(.*?^ +r?"""(?P<summary>[^\n"]*)',
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Entry:
    name: str
    module: str
    summary: str
    """The first line of its docstring."""
    decorator: str
    """The source text of its `estimator(...)`."""

    def stated(self, keyword: str, default: Any) -> Any:
        """An argument of its declaration that is written as a literal."""
        node = self._keywords.get(keyword)
        return default if node is None else ast.literal_eval(node)

    @cached_property
    def _keywords(self) -> dict[str | None, ast.expr]:
        call = ast.parse(self.decorator.partition("\n@")[0], mode="eval").body
        assert isinstance(call, ast.Call)
        return {keyword.arg: keyword.value for keyword in call.keywords}

    def load(self) -> Any:
        """Import the estimator, and return its `Declaration`."""
        return getattr(import_module(self.module), self.name).declaration


@cache
def estimators() -> dict[str, Entry]:
    """Every declared estimator by its name, in the order of the families' files."""
    found: dict[str, Entry] = {}
    for path in sorted(_FAMILIES.rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        if "@estimator(" not in source:
            continue
        parts = path.relative_to(_FAMILIES).with_suffix("").parts
        module = ".".join(["pysae", "families", *parts]).removesuffix(".__init__")
        for match in _DECLARED.finditer(source):
            name = match["name"]
            if name in found:
                raise ImportError(f"{name} is declared in both {found[name].module} and {module}.")
            found[name] = Entry(name, module, match["summary"], match["decorator"])
    return found


def remedies(fault: str) -> str:
    """The advice of every estimator that declares a remedy for this fault."""
    declared = [entry.stated("remedies", {}) for entry in estimators().values()]
    return " ".join(advice[fault] for advice in declared if fault in advice)


def table_choices() -> dict[str, Sequence[str]]:
    """Every argument by which some result's `to_frame` chooses among estimates, with its values."""
    declared = (entry.load().table_choices for entry in estimators().values())
    return {name: values for choices in declared for name, values in choices.items()}
