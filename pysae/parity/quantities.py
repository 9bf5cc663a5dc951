"""A result, from pysae or from R, as named vectors that can be compared and stored."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.record import Record
from pysae.engine.numerics.linalg import Array

Quantities = dict[str, Array]
"""Float or object vectors by their path, such as "est.fit.estcoef.beta"."""

_NAMED_TABLES = ("estcoef", "estvarcomp")
_MATRICES = ("estvarcomp_iterations", "x", "coefficients", "beta_vcov")
"""Frames in pysae that are matrices in R."""
_NAMED_VECTORS = ("goodness",)


def flatten(value: Any, path: str = "") -> Quantities:
    """Every leaf of a nested result as a vector. Matrices are read row by row."""
    return {name: _vector(leaf) for name, leaf in leaves(value, path).items()}


def leaves(value: Any, path: str = "") -> dict[str, Any]:
    """Every leaf of a nested result by its path, with the labels that it has."""
    field = path.rpartition(".")[2]
    if value is None:
        return {}
    if isinstance(value, pd.Series) and field in _NAMED_VECTORS:
        value = value.to_dict()
    if field in _MATRICES and isinstance(value, pd.DataFrame):
        value = np.asarray(value)
    if isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Record | Mapping | pd.DataFrame):
        found: dict[str, Any] = {}
        if isinstance(value, pd.DataFrame) and field in _NAMED_TABLES:
            found[f"{path}.names"] = value.index
        for name in value:
            found |= leaves(value[name], f"{path}.{name}" if path else str(name))
        return found
    return {path or "value": value}


def _vector(value: Any) -> Array:
    if isinstance(value, list):
        value = np.hstack([np.ravel(item) for item in value]) if value else value
    array = np.ravel(value.toarray() if hasattr(value, "toarray") else np.asarray(value))
    if array.dtype.kind in "fiub":
        return array.astype(float)
    return np.array([None if pd.isna(item) else str(item) for item in array], dtype=object)


def json_text(head: Mapping[str, Any], quantities: Quantities) -> str:
    """A JSON object with the fields of `head`, then the quantities, one to a line."""

    def lines(fields: Mapping[str, Any], indent: str) -> list[str]:
        return [
            f"{indent}{json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items()
        ]

    body = ",\n".join(lines(to_json(quantities), "    "))
    return "{\n" + ",\n".join([*lines(head, "  "), f'  "quantities": {{\n{body}\n  }}']) + "\n}\n"


def to_json(quantities: Quantities) -> dict[str, list[Any]]:
    """Lists that JSON holds exactly. Missing values are null and infinities are objects."""

    def item(value: Any) -> Any:
        if isinstance(value, float) and not np.isfinite(value):
            return None if np.isnan(value) else {"infinity": int(np.sign(value))}
        return value

    return {name: [item(value) for value in values.tolist()] for name, values in quantities.items()}


def from_json(stored: Mapping[str, list[Any]]) -> Quantities:
    def vector(items: list[Any]) -> Array:
        if any(isinstance(item, str) for item in items):
            return np.array(items, dtype=object)
        return np.array(
            [i["infinity"] * np.inf if isinstance(i, dict) else i for i in items], dtype=float
        )

    return {name: vector(items) for name, items in stored.items()}
