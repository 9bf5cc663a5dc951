"""The functions that a formula may call.

Those that learn from the data, such as poly and scale, keep what they learnt in `memory`. New
data are then transformed as the fitted data were.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from pysae.engine.linalg import Array
from pysae.errors import FormulaError
from pysae.inputs import limits
from pysae.inputs.values import (
    Factor,
    Matrix,
    Value,
    collation_key,
    factor_of_numbers,
    parse_number,
    to_numbers,
)

Memory = dict[str, Any]


def elementwise(function: Callable[..., Array], *values: Value) -> Value:
    """Apply a NumPy function across vectors, constants and matrices."""
    matrices = [value for value in values if isinstance(value, Matrix)]
    if not matrices:
        return np.asarray(function(*[to_numbers(value, "It") for value in values]))
    arrays = [v.values if isinstance(v, Matrix) else to_numbers(v, "It")[..., None] for v in values]
    return Matrix(function(*arrays), matrices[0].names)


def orthogonal_polynomials(x: Array, degree: int, memory: Memory) -> Array:
    """Columns of degree 1 and up, orthonormal over the points first seen: (n, degree)."""
    centre = memory.setdefault("centre", np.nanmean(x))
    spread = memory.setdefault("spread", np.nanmax(np.abs(x - centre)))
    z = (x - centre) / spread
    learning = "steps" not in memory
    steps = memory.setdefault("steps", [])
    known = ~np.isnan(z)
    columns = np.full((x.size, 1), memory.setdefault("constant", known.sum() ** -0.5))
    for order in range(degree):
        # Arnoldi's iteration: multiply by z, then remove the lower degrees.
        raised = z * columns[:, -1]
        if learning:
            weights = raised[known] @ columns[known]
            weights += (raised - columns @ weights)[known] @ columns[known]
            steps.append((weights, np.linalg.norm((raised - columns @ weights)[known])))
        weights, norm = steps[order]
        columns = np.column_stack([columns, (raised - columns @ weights) / norm])
    return columns[:, 1:]


def _constant(value: Value | float, name: str) -> float:
    number = np.asarray(value) if isinstance(value, int | float) else to_numbers(value, name)
    if number.size != 1 or np.isnan(number).any():
        raise FormulaError(f"{name} must be a single value.")
    return float(number.item())


def _labels(value: Value) -> tuple[str, ...]:
    factor = _as_factor(value)
    return tuple(factor.levels[code] for code in np.atleast_1d(factor.codes) if code >= 0)


def _as_factor(x: Value) -> Factor:
    if isinstance(x, Factor):
        return Factor(x.codes, x.levels, x.ordered)
    return factor_of_numbers(to_numbers(x, "It"))


def _factor(
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    ordered: Any = None,
    *,
    memory: Memory,
) -> Value:
    factor = _as_factor(x).used() if levels is None else _as_factor(x).recoded(_labels(levels))
    if labels is not None:
        names = _labels(labels)
        factor = factor.recoded(memory.setdefault("levels", factor.levels))
        if len(names) != len(factor.levels):
            raise FormulaError(f"There are {len(factor.levels)} levels and {len(names)} labels.")
        factor = Factor(factor.codes, names).recoded(tuple(dict.fromkeys(names)))
    is_ordered = factor.ordered if ordered is None else bool(_constant(ordered, "ordered"))
    return Factor(factor.codes, factor.levels, is_ordered)


def _relevel(x: Value, ref: Value, *, memory: Memory) -> Value:
    factor = _as_factor(x)
    if "first" not in memory:
        if isinstance(ref, Factor):
            first = _labels(ref)[0]
        else:
            position = int(_constant(ref, "ref"))
            first = factor.levels[position - 1] if 0 < position <= len(factor.levels) else ""
        if first not in factor.levels:
            raise FormulaError(f"ref must be one of the levels, such as {factor.levels[0]!r}.")
        memory["first"] = first
    return factor.recoded(tuple(dict.fromkeys([memory["first"], *factor.levels])))


def _as_numeric(x: Value, *, memory: Memory) -> Value:
    if isinstance(x, Factor) and x.kind == "text":
        return np.array([parse_number(level) for level in x.levels] + [np.nan])[x.codes]
    if isinstance(x, Factor) and x.kind == "factor":
        codes = x.recoded(memory.setdefault("levels", x.levels)).codes
        return np.where(codes < 0, np.nan, codes + 1.0)
    return to_numbers(x, "It")


def _as_character(x: Value) -> Value:
    factor = _as_factor(x)
    factor = factor.recoded(tuple(sorted(factor.levels, key=collation_key)))
    return Factor(factor.codes, factor.levels, kind="text")


def _poly(x: Value, degree: Any = 1, *, raw: Any = 0, memory: Memory) -> Value:
    values, order = to_numbers(x, "It"), _constant(degree, "degree")
    if not (order.is_integer() and 1 <= order <= limits.POLYNOMIAL_DEGREE):
        raise FormulaError(f"The degree must be a whole number up to {limits.POLYNOMIAL_DEGREE}.")
    powers = np.arange(1, int(order) + 1)
    names = tuple(map(str, powers))
    if _constant(raw, "raw"):
        return Matrix(values[:, None] ** powers, names)
    if not memory and order >= np.unique(values[~np.isnan(values)]).size:
        raise FormulaError("The degree must be less than the number of distinct values.")
    return Matrix(orthogonal_polynomials(values, int(order), memory), names)


def _scale(x: Value, center: Any = None, scale: Any = None, *, memory: Memory) -> Value:
    matrix = x if isinstance(x, Matrix) else Matrix(to_numbers(x, "It")[:, None])

    def setting(argument: Any, learn: Callable[[], Array], neutral: float) -> Any:
        if argument is None or isinstance(argument, Factor):
            return learn() if argument is None or _constant(argument, "It") else neutral
        return argument

    values = matrix.values
    if not memory:
        memory["centre"] = centre = setting(center, lambda: np.nanmean(values, 0), 0.0)
        freedom = (~np.isnan(values)).sum(0) - 1
        memory["scale"] = setting(
            scale, lambda: np.sqrt(np.nansum((values - centre) ** 2, 0) / freedom), 1.0
        )
    return Matrix((values - memory["centre"]) / memory["scale"], matrix.names)


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    truth = to_numbers(test, "The test")
    if isinstance(yes, Factor) and isinstance(no, Factor):
        levels = tuple(sorted({*yes.levels, *no.levels}, key=collation_key))
        codes = np.where(truth != 0, yes.recoded(levels).codes, no.recoded(levels).codes)
        kind = "logical" if yes.kind == no.kind == "logical" else "text"
        return Factor(np.where(np.isnan(truth), -1, codes), levels, kind=kind)
    return elementwise(
        lambda t, a, b: np.where(np.isnan(t), np.nan, np.where(t, a, b)), truth, yes, no
    )


def _round(x: Value, digits: Any = 0) -> Value:
    places = int(_constant(digits, "digits"))
    return elementwise(lambda values: np.asarray(values).round(places), x)


def _concatenate(*values: Value) -> Value:
    if values and all(isinstance(value, Factor) for value in values):
        labels = tuple(label for value in values for label in _labels(value))
        return Factor(np.arange(len(labels)), labels, kind="text")
    return np.hstack([to_numbers(value, "It") for value in values])


def _summary(function: Callable[[Array], Any]) -> Callable[..., Value]:
    def summarise(x: Value, na_rm: Any = 0, *, memory: Memory) -> Value:
        values = to_numbers(x, "It")
        if not memory:
            memory["value"] = function(
                values[~np.isnan(values)] if _constant(na_rm, "na.rm") else values
            )
        return np.asarray(memory["value"])

    return summarise


def _single(function: Callable[[Array], Array]) -> Callable[..., Value]:
    return lambda x: elementwise(function, x)


def _folded(function: Callable[[Array, Array], Array]) -> Callable[..., Value]:
    return lambda x, *rest: elementwise(lambda *v: functools.reduce(function, v), x, *rest)


_ELEMENTWISE = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "log2": np.log2,
    "log10": np.log10, "log1p": np.log1p, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "floor": np.floor,
    "ceiling": np.ceil, "sign": np.sign, "qlogis": special.logit, "plogis": special.expit,
    "qnorm": special.ndtri, "pnorm": special.ndtr,
}  # fmt: skip
_SUMMARIES: dict[str, Callable[[Array], Any]] = {
    "mean": np.mean, "median": np.median, "min": np.min, "max": np.max, "sum": np.sum,
    "sd": functools.partial(np.std, ddof=1), "var": functools.partial(np.var, ddof=1),
}  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _single(function) for name, function in _ELEMENTWISE.items()},
    **{name: _summary(function) for name, function in _SUMMARIES.items()},
    "I": lambda x: x,
    "log": lambda x, base=np.e: elementwise(
        lambda v: np.log(v) / np.log(_constant(base, "base")), x
    ),
    "round": _round,
    "pmin": _folded(np.minimum),
    "pmax": _folded(np.maximum),
    "ifelse": _ifelse,
    "c": _concatenate,
    "as.factor": _as_factor,
    "factor": _factor,
    "ordered": lambda x, levels=None, *, memory: _factor(x, levels, None, 1, memory=memory),
    "relevel": _relevel,
    "as.numeric": _as_numeric,
    "as.integer": lambda x, *, memory: elementwise(np.trunc, _as_numeric(x, memory=memory)),
    "as.character": _as_character,
    "as.matrix": lambda x: x,
    "poly": _poly,
    "scale": _scale,
}
