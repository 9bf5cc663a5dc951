"""Which of a table's columns a call uses."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pysae.errors import InputError
from pysae.inputs.formula.syntax import names_in, parse
from pysae.inputs.table import folded


def only_named_columns(table: pd.DataFrame | dict[Any, Any], texts: Iterable[str]) -> Any:
    """The table with the columns that these names, expressions and formulas mention.

    A formula with a dot mentions every column.
    """
    names = {name for text in texts for name in (text, *_variables(text))}
    if "." in names:
        return table
    wanted = {folded(name) for name in names}
    if isinstance(table, dict):
        return {name: column for name, column in table.items() if folded(str(name)) in wanted}
    return table.loc[:, [folded(str(name)) in wanted for name in table.columns]]


def _variables(text: str) -> list[str]:
    try:
        return names_in(parse(text))
    except InputError:  # It is a column's name that is no expression, such as "2024 income".
        return []
