"""An R function given as an indicator or a threshold, as a Python expression.

The function's text is parsed by the formula language and never run. The Python is built from that
tree and the tables below, so only numbers and valid names can reach it.
"""

import ast
import re
from collections.abc import Mapping

from pysae.errors import FormulaError
from pysae.inputs.formula.syntax import Call, Chain, Constant, Name, Node, Unary, parse
from pysae.migrate.source import Untranslatable, identifier, literal

_HEADER = re.compile(r"\s*(?:function|\\)\s*\(([^()]*)\)\s*(.*)", re.DOTALL)
_ASSIGNMENT = re.compile(r"([\w.]+)\s*(?:<-|=(?!=))(.*)", re.DOTALL)
_SAME_NAME = "abs sqrt exp expm1 log log2 log10 log1p sin cos tan floor sign sum mean median"
_OF_ONE_VECTOR = {name: f"np.{name}({{}})" for name in _SAME_NAME.split()} | {
    "max": "np.max({})",
    "min": "np.min({})",
    "ceiling": "np.ceil({})",
    "sd": "np.std({}, ddof=1)",
    "var": "np.var({}, ddof=1)",
    "length": "np.size({})",
    "as.numeric": "1.0 * {}",
    "unname": "{}",
    "return": "{}",
    "I": "{}",
}
_TEMPLATES = {(name, 1): template for name, template in _OF_ONE_VECTOR.items()} | {
    ("quantile", 2): "np.quantile({}, {})",
    ("weighted.mean", 2): "np.average({}, weights={})",
    ("pmin", 2): "np.minimum({}, {})",
    ("pmax", 2): "np.maximum({}, {})",
    ("ifelse", 3): "np.where({}, {}, {})",
}
"""By R's function and its number of arguments."""
_ARGUMENT_NAMES = ("x", "probs", "w")
"""Those that may be named, at the first place and at the second."""
_LOGICAL = ("<", ">", "<=", ">=", "==", "!=", "&", "|")
_OPERATORS = {one: one for one in (*_LOGICAL, "+", "-", "*", "/")} | {"^": "**", "%%": "%"}
_LONGEST = 5_000
"""Of the Python text, which can double with each assignment that is written out."""


def python_function(source: str, constants: Mapping[str, float]) -> str:
    """A lambda, or one of pysae.indicators, that computes what the R function does.

    `constants` are the numbers that it reads from outside itself.
    """
    header = _HEADER.fullmatch(source)
    if header is None:
        raise Untranslatable("its text is not that of an R function")
    known = {name: f"({literal(value)})" for name, value in constants.items()}
    parameters: list[str] = []
    try:
        for parameter in header[1].split(","):
            name, _, default = (part.strip() for part in parameter.partition("="))
            if default and parameters and name not in ("threshold", "pop_weights"):
                known[name] = _expression(parse(default), known)
            elif name != "...":
                known[name] = identifier(name, {"np", *parameters})
                parameters.append(known[name])
        body = _body(header[2], known)
    except FormulaError:
        raise Untranslatable("it is more than arithmetic on a vector") from None
    return _built_in(body, parameters) or f"lambda {', '.join(parameters)}: {body}"


def _body(text: str, known: dict[str, str]) -> str:
    """The value of the last statement, with the assignments before it written out."""
    text = text.strip()
    if text.startswith("{") and text.endswith("}"):
        text = text[1:-1]
    value = pending = ""
    for line in filter(str.strip, text.splitlines()):
        pending = f"{pending} {line}".strip()
        assignment = _ASSIGNMENT.fullmatch(pending)
        try:
            node = parse(assignment[2] if assignment else pending)
        except FormulaError:
            continue  # R breaks a long statement into lines.
        value, pending = _expression(node, known), ""
        if len(value) > _LONGEST:
            raise Untranslatable("it is too long for one expression")
        if assignment:
            known[assignment[1]] = value
        elif isinstance(node, Call) and node.function == "return":
            break
    if pending or not value:
        raise Untranslatable("it is more than arithmetic on a vector")
    return ast.unparse(ast.parse(value))


def _expression(node: Node, known: Mapping[str, str]) -> str:
    """Python for an R expression, in parentheses wherever precedence could matter."""
    match node:
        case Name(name) if name in known:
            return known[name]
        case Name(name):
            raise Untranslatable(f"it reads {name!r}, which is not a single number")
        case Constant(value) if not isinstance(value, str):
            return literal(value)
        case Unary("(" | "+", operand):
            return _expression(operand, known)
        case Unary("-", operand):
            return f"(-{_as_number(_expression(operand, known))})"
        case Unary("!", operand):
            return f"np.logical_not({_expression(operand, known)})"
        case Chain(first, rest) if all(operator in _OPERATORS for operator, _ in rest):
            text = _expression(first, known)
            for operator, operand in rest:
                right = _expression(operand, known)
                if operator in ("+", "-"):
                    text, right = _as_number(text), _as_number(right)
                text = f"({text} {_OPERATORS[operator]} {right})"
            return text
        case Call():
            return _call(node, known)
    raise Untranslatable("it is more than arithmetic on a vector")


def _as_number(text: str) -> str:
    """R adds logical values as 0 and 1, where NumPy takes their union."""
    node = ast.parse(text, mode="eval").body
    is_combined = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
    is_logical = isinstance(node, ast.Compare) or is_combined or text.startswith("np.logical_not")
    return f"(1.0 * {text})" if is_logical else text


def _call(node: Call, known: Mapping[str, str]) -> str:
    # Welfare values are never missing, and a quantile's name is no part of its value.
    given = [(name, value) for name, value in node.arguments if name not in ("na.rm", "names")]
    template = _TEMPLATES.get((node.function, len(given)))
    allowed = [(None, _ARGUMENT_NAMES[0]), (None, *_ARGUMENT_NAMES[1:]), (None,)]
    if template is None or any(name not in allowed[i] for i, (name, _) in enumerate(given)):
        raise Untranslatable(f"its call of {node.function!r} is not in the formula language")
    return f"({template.format(*(_expression(value, known) for _, value in given))})"


def _built_in(body: str, parameters: list[str]) -> str | None:
    """The one of pysae.indicators that has this body."""
    if len(parameters) != 1:
        return None
    y = re.escape(parameters[0])
    if found := re.fullmatch(rf"np\.(mean|median)\({y}\)", body):
        return f"indicators.{found[1]}"
    found = re.fullmatch(rf"np\.mean\({y} < ([\d.]+)\)", body)
    return f"indicators.fgt({found[1]})" if found and float(found[1]) > 0 else None
