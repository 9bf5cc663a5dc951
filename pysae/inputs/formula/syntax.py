"""Parsing R expressions into trees, and printing them as R does."""

import re
from dataclasses import dataclass
from functools import lru_cache

from pysae.errors import FormulaError
from pysae.inputs import limits
from pysae.inputs.values import number_text


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str | bool


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple[tuple[str | None, "Node"], ...]


@dataclass(frozen=True)
class Unary:
    """A prefix operator, or "(" for parentheses."""

    operator: str
    operand: "Node"


@dataclass(frozen=True)
class Chain:
    """Operators of one precedence, applied from the left. A long sum thus stays shallow."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


Node = Name | Constant | Call | Unary | Chain

_LEVELS = ("~", "|", "&", "!", "== != < > <= >=", "+ -", "* /", "%in% %% %/%", ":", "u", "^", "$")
_POWER = {operator: i + 1 for i, level in enumerate(_LEVELS) for operator in level.split()}
_PREFIX = {"!": _POWER.pop("!"), "-": _POWER["u"], "+": _POWER.pop("u"), "~": _POWER["~"]}
_TIGHT = ("^", ":", "/", "$", "%%", "%/%")
_NAME = r"(?:[^\W\d_]|\.(?!\d))[\w.]*"
_PLAIN_NAME = re.compile(_NAME)
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
      | (?P<name>splines::[bn]s(?=\s*\()|{_NAME})
      | `(?P<quoted>(?:[^`\\]|\\.)+)`
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<operator>%in%|%/%|%%|\*\*|[=!<>]=|[-+*/^:~()<>!&|,=$])
    )""",
    re.VERBOSE,
)
_CONSTANTS = {"TRUE": True, "FALSE": False, "Inf": float("inf"), "NA": float("nan")}
_RESERVED = {*_CONSTANTS, "NULL", "NaN", "if", "else", "for", "in", "while", "repeat", "function"}
_RESERVED |= {"next", "break"}


@lru_cache(maxsize=256)
def parse(text: str) -> Node:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"The formula has {len(text):,} characters, and the limit is "
            f"{limits.FORMULA_CHARACTERS:,}. Use '.' or a matrix for many columns."
        )
    parser = _Parser(text)
    node = parser.expression(0, 0)
    if parser.kind != "end":
        raise parser.unexpected()
    return node


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text.rstrip()
        self.end = 0
        self.kind = self.token = ""
        self.advance()

    def advance(self) -> str:
        """Move to the next token, and return the one passed."""
        passed = self.token
        self.start = self.end
        match = _TOKEN.match(self.text, self.end)
        if match and match.lastgroup:
            self.kind, self.end = match.lastgroup, match.end()
            self.token = (
                match[self.kind].replace("**", "^") if self.kind == "operator" else match[self.kind]
            )
        elif self.end == len(self.text):
            self.kind, self.token = "end", ""
        else:
            raise self.unexpected()
        return passed

    def at(self, *operators: str) -> bool:
        return self.kind == "operator" and self.token in operators

    def unexpected(self) -> FormulaError:
        rest = self.text[self.start :].strip()
        shown = repr(self.text if len(self.text) <= 200 else self.text[:200] + "...")
        if not rest:
            return FormulaError(f"{shown} ends too early: a term or a ')' is missing.")
        return FormulaError(
            f"Cannot read {shown} from {rest[:20]!r} on. Formulas use R's syntax; put a name "
            "with spaces or symbols in `backticks`."
        )

    def expression(self, least: int, depth: int) -> Node:
        if depth > limits.FORMULA_DEPTH:
            raise FormulaError(
                f"The formula is nested more than {limits.FORMULA_DEPTH} deep. "
                "Compute the inner part as a column."
            )
        node = self.operand(depth)
        while self.kind == "operator" and (power := _POWER.get(self.token, 0)) > least:
            rest = []
            while self.kind == "operator" and _POWER.get(self.token) == power:
                operator = self.advance()
                # Powers group from the right.
                rest.append((operator, self.expression(power - (operator == "^"), depth + 1)))
            node = Chain(node, tuple(rest))
        return node

    def operand(self, depth: int) -> Node:
        if self.at("("):
            self.advance()
            node = Unary("(", self.expression(0, depth + 1))
            self.close()
            return node
        if self.at(*_PREFIX):
            operator = self.advance()
            return Unary(operator, self.expression(_PREFIX[operator], depth + 1))
        kind = self.kind
        if kind in ("operator", "end"):
            raise self.unexpected()
        token = self.advance()
        if kind == "number":
            return Constant(float(token.rstrip("L")))
        if kind == "text":
            return Constant(_unescape(token[1:-1]))
        if kind == "quoted":
            return Name(_unescape(token))
        if self.at("("):
            return Call(token, self.arguments(depth + 1))
        return Constant(_CONSTANTS[token]) if token in _CONSTANTS else Name(token)

    def arguments(self, depth: int) -> tuple[tuple[str | None, Node], ...]:
        arguments: list[tuple[str | None, Node]] = []
        self.advance()
        while not self.at(")"):
            keyword, node = None, self.expression(0, depth)
            if self.at("=") and isinstance(node, Name):
                self.advance()
                keyword, node = node.name, self.expression(0, depth)
            arguments.append((keyword, node))
            if not self.at(","):
                break
            self.advance()
        self.close()
        return tuple(arguments)

    def close(self) -> None:
        if not self.at(")"):
            raise self.unexpected()
        self.advance()


def _unescape(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text)


def _quote(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def deparse(node: Node) -> str:
    """The text that R prints for an expression, which is what it names coefficients by."""
    match node:
        case Name(name):
            plain = _PLAIN_NAME.fullmatch(name) and name not in _RESERVED
            return name if plain else _quote(name, "`")
        case Constant(bool(value)):
            return "TRUE" if value else "FALSE"
        case Constant(str(value)):
            return _quote(value, '"')
        case Constant(value):
            return "NA" if value != value else number_text(float(value))
        case Call(function, arguments):
            parts = [
                f"{deparse(Name(k))} = {deparse(v)}" if k else deparse(v) for k, v in arguments
            ]
            return f"{function}({', '.join(parts)})"
        case Unary("(", operand):
            return f"({deparse(operand)})"
        case Unary(operator, operand):
            return operator + deparse(operand)
    assert isinstance(node, Chain)
    parts = [(op if op in _TIGHT else f" {op} ") + deparse(right) for op, right in node.rest]
    return deparse(node.first) + "".join(parts)


def names_in(node: Node) -> list[str]:
    """The variable names that an expression mentions."""
    match node:
        case Name(name):
            return [name]
        case Call(_, arguments):
            return [name for _, argument in arguments for name in names_in(argument)]
        case Unary(_, operand):
            return names_in(operand)
        case Chain(first, rest):
            return names_in(first) + [name for _, right in rest for name in names_in(right)]
    return []
