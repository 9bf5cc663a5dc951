"""Whether a formula transforms its response, as log(y) ~ x does."""

from collections.abc import Sequence

from pysae.inputs.formula.design import Design
from pysae.inputs.formula.syntax import Call, Chain, Node, Unary, names_in

_CURVED = (
    "log",
    "log1p",
    "log2",
    "log10",
    "exp",
    "expm1",
    "sqrt",
    "asin",
    "asinh",
    "qlogis",
    "qnorm",
)


def transformed_responses(designs: Sequence[Design]) -> tuple[str, ...]:
    """The responses, as they are written, that are not on their columns' own scale."""
    return tuple(design.response for design in designs if _is_transformed(design.terms.response))


def _is_transformed(node: Node) -> bool:
    """Whether a column passes through a curve. A change of unit or a ratio of columns does not."""
    match node:
        case Call(function, arguments):
            is_curved = function in _CURVED and bool(names_in(node))
            return is_curved or any(_is_transformed(value) for _, value in arguments)
        case Unary(_, operand):
            return _is_transformed(operand)
        case Chain(first, rest):
            is_power = rest[0][0] == "^" and bool(names_in(node))
            return is_power or any(map(_is_transformed, [first, *(item for _, item in rest)]))
    return False
