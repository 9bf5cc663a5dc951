"""Every declared estimator, found without importing it.

The registry reads the source of `pysae/families/` for functions under `@estimator(...)`. So a new
family needs no entry anywhere, and listing the estimators loads no numerical library.
"""

import re
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

_FAMILIES = Path(__file__).parent.parent / "families"
_DECLARED = re.compile(
    r'^@estimator\(.*?^def (?P<name>\w+)\(.*?^ +r?"""(?P<summary>[^\n"]*)', re.MULTILINE | re.DOTALL
)


@dataclass(frozen=True)
class Entry:
    name: str
    module: str
    summary: str
    """The first line of its docstring."""

    def load(self) -> Any:
        """Import the estimator, and return its `Declaration`."""
        return getattr(import_module(self.module), self.name).declaration


@cache
def estimators() -> dict[str, Entry]:
    """By name, family after family."""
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
            found[name] = Entry(name, module, match["summary"])
    return found
