"""R's serialization format, parsed into rdata's nodes.

rdata reads the numbers and strings. The walk over the objects is ours, since rdata's fails on raw
vectors, packages, weak references, long pairlists and much compiled code, and any of those may
lie beside the table in an .RData file. The format is in "R Internals", section 1.8.
"""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Literal

import numpy as np
from rdata.missing import R_FLOAT_NA
from rdata.parser import _ascii, _parser, _xdr
from rdata.parser._parser import RObject
from rdata.parser._parser import RObjectType as Kind

from pysae.inputs import limits
from pysae.inputs.values import number_text

_LATIN_1, _UTF_8 = 4, 8
"""The flags by which a string declares its encoding."""
_guessed: ContextVar[list[str] | None] = ContextVar("pysae_guessed_text", default=None)


def decode(data: bytes, flags: int, native: str) -> str:
    """A string in the encoding it declares, or else in that of the machine that saved it."""
    if flags & _LATIN_1:
        return _western(data)
    for encoding in ("utf-8" if flags & _UTF_8 else native, "utf-8"):
        with suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    text, guessed = _western(data), _guessed.get()
    if guessed is not None:
        guessed.append(text)
    return text


@contextmanager
def guesses() -> Iterator[list[str]]:
    """Collect the strings inside the block whose encoding had to be guessed."""
    guessed: list[str] = []
    token = _guessed.set(guessed)
    try:
        yield guessed
    finally:
        _guessed.reset(token)


def _western(data: bytes) -> str:
    """R takes latin1 to mean Windows-1252, which adds the euro sign and curved quotes."""
    try:
        return data.decode("cp1252")
    except UnicodeError:
        return data.decode("latin-1")


def as_character(numbers: Any, penalty: int) -> list[bytes | None]:
    """What R's `as.character` gives, where `penalty` is its option `scipen`."""
    if numbers.dtype.kind == "i":
        return [None if number is None else b"%d" % number for number in numbers.tolist()]
    # R's NA is the NaN whose lower half is 1954.
    missing = np.isnan(numbers) & (numbers.view(np.int64) & 0xFFFFFFFF == 1954)
    return [
        None if is_missing else number_text(number, penalty).encode()
        for number, is_missing in zip(numbers.tolist(), missing, strict=True)
    ]


_MARKS = (241, 242, 250, 251, 252, 253, 254)
"""Objects with no contents: the fixed environments, the missing and unbound values, and NULL."""
_NAMED_ENVIRONMENTS = (247, 248, 249)
"""Persistent names, packages and namespaces."""
_CELLS = (Kind.LIST, Kind.LANG, Kind.CLO, Kind.PROM, Kind.DOT)
_CELL_CODES = frozenset(kind.value for kind in _CELLS)
_COMPILED_CELLS = (Kind.LIST, Kind.LANG, Kind.ATTRLIST, Kind.ATTRLANG, Kind.BCREPDEF)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_info = functools.lru_cache(maxsize=256)(_parser.parse_r_object_info)


def parse(data: bytes) -> Any:
    """The tree of an unpacked .rds or .RData file."""
    body = memoryview(data)
    if data.startswith(b"RD"):  # A workspace has one more line in front.
        body = body[data.index(b"\n") + 1 :]
    if body[:2] == b"X\n":
        return _Binary(body[2:]).parse_all()
    if body[:2] == b"A\n":
        return _Text(body[2:]).parse_all()
    if body[:3] == b"A\r\n":
        return _Text(body[3:]).parse_all()
    if body[:2] == b"B\n":
        return _NativeBinary(body[2:]).parse_all()
    raise ValueError("it does not begin as saveRDS or save would begin it")


def _node(kind: Kind, value: Any = None) -> RObject:
    return RObject(_info(kind.value), value, None)


class _Walk(_parser.Parser):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments, expand_altrep=False, altrep_constructor_dict={})
        self.seen: list[RObject] = []
        self.cells_left = limits.TABLE_CELLS

    def parse_R_object(self, *_: Any, **__: Any) -> RObject:
        return self.item()

    def item(self) -> RObject:
        return self.item_from(self.parse_int())

    def items(self, count: int) -> list[RObject]:
        return [self.item() for _ in range(count)]

    def item_from(self, flags: int) -> RObject:
        code = flags & 255
        if code in _MARKS:
            return _node(Kind.NILVALUE)
        if code == Kind.REF.value:
            return self.seen[((flags >> 8) or self.parse_int()) - 1]
        if code in _NAMED_ENVIRONMENTS:
            self.parse_int()
            self.items(self.parse_int())
            self.seen.append(_node(Kind.ENV))
            return self.seen[-1]
        if code in _CELL_CODES:
            return self.pairlist(flags)
        node = RObject(_info(flags), None, None)
        kind = node.info.type
        if kind is Kind.ALTREP:
            return self.compact_vector(*self.items(3))
        if kind in (Kind.SYM, Kind.ENV, Kind.EXTPTR, Kind.WEAKREF):
            self.seen.append(node)
        node.value = self.contents(kind)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.item()
        return node

    def contents(self, kind: Kind) -> Any:
        match kind:
            case Kind.CHAR | Kind.SPECIAL | Kind.BUILTIN:
                length = self.parse_int()
                return None if length < 0 else self.parse_string(length)
            case Kind.SYM:
                return self.item()
            case Kind.STR | Kind.VEC | Kind.EXPR:
                return self.items(self.parse_int())
            case Kind.LGL:
                return self.parse_nullable_bool_array()
            case Kind.INT:
                return self.parse_nullable_int_array()
            case Kind.REAL:
                return self.parse_double_array()
            case Kind.CPLX:
                return self.parse_complex_array()
            case Kind.RAW:
                return np.frombuffer(self.raw_bytes(self.parse_int()), np.uint8)
            case Kind.ENV:
                self.parse_int()  # Whether it is locked.
                self.items(4)
            case Kind.EXTPTR:
                self.items(2)
            case Kind.BCODE:
                self.parse_int()  # How many cells are shared.
                self.skip_compiled_code()
        return None

    def raw_bytes(self, length: int) -> bytes:
        return self.parse_string(length)

    def pairlist(self, flags: int) -> RObject:
        """A loop, since a workspace may hold more objects than Python may nest calls."""
        cells = []
        while flags & 255 in _CELL_CODES:
            attributes = self.item() if flags & _HAS_ATTRIBUTES else None
            tag = self.item() if flags & _HAS_TAG else None
            cells.append(RObject(_info(flags), self.item(), attributes, tag))
            flags = self.parse_int()
        rest = self.item_from(flags)
        for cell in reversed(cells):
            cell.value, rest = (cell.value, rest), cell
        return rest

    def skip_compiled_code(self) -> None:
        self.item()
        for _ in range(self.parse_int()):
            self.skip_constant()

    def skip_constant(self) -> None:
        kind = Kind(self.parse_int())
        while kind in _COMPILED_CELLS:
            if kind is Kind.BCREPDEF:
                self.parse_int()  # Its place among the shared cells.
                kind = Kind(self.parse_int())
            self.items(2 if kind in (Kind.ATTRLIST, Kind.ATTRLANG) else 1)
            self.skip_constant()
            kind = Kind(self.parse_int())
        if kind is Kind.BCODE:
            self.skip_compiled_code()
        elif kind is Kind.BCREPREF:
            self.parse_int()
        else:
            self.item()

    def compact_vector(self, about: RObject, state: RObject, attributes: RObject) -> RObject:
        """Write out a vector that R saved as a recipe, or give NULL if that cannot be done."""
        recipe = about.value[0].value.value
        if recipe in (b"compact_intseq", b"compact_realseq"):
            node = self.sequence(Kind.INT if b"int" in recipe else Kind.REAL, *state.value)
        elif recipe == b"deferred_string":
            numbers, penalty = state.value
            words = as_character(numbers.value, int(penalty.value[0]))
            node = _node(Kind.STR, [_node(Kind.CHAR, word) for word in words])
        elif recipe.startswith(b"wrap_"):
            node = state.value[0]
        else:
            return _node(Kind.NILVALUE)
        return RObject(node.info, node.value, attributes)

    def sequence(self, kind: Kind, length: float, first: float, step: float) -> RObject:
        if not 0 <= length <= self.cells_left:
            return _node(Kind.NILVALUE)
        self.cells_left -= int(length)
        number = int if kind is Kind.INT else float
        return _node(kind, np.arange(number(first), number(first + step * length), number(step)))


class _Binary(_Walk, _xdr.ParserXDR):
    byte_order: Literal["big", "little"] = "big"

    def parse_int(self) -> int:
        return int.from_bytes(self.parse_string(4), self.byte_order, signed=True)

    def parse_string(self, length: int) -> bytes:
        data: bytes = self.file.read(length)
        if len(data) != length:
            raise ValueError("it ends too soon")
        return data

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        stored = np.dtype(dtype).newbyteorder(self.byte_order)
        return np.frombuffer(self.parse_string(length * stored.itemsize), stored).astype(dtype)


class _NativeBinary(_Binary):
    """What `serialize(xdr = FALSE)` writes on today's machines."""

    byte_order = "little"


class _Text(_Walk, _ascii.ParserASCII):
    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        if np.issubdtype(dtype, np.integer):
            return super()._parse_array_values(dtype, length)
        count = 2 * length if np.issubdtype(dtype, np.complexfloating) else length
        return np.fromiter((self.real_number() for _ in range(count)), float).view(dtype)

    def real_number(self) -> float:
        """`ascii = NA` writes hexadecimal fractions, which lose no digits."""
        line = self._readline()
        if line == "NA":
            return float(R_FLOAT_NA)
        return float.fromhex(line) if "x" in line.lower() else float(line)

    def raw_bytes(self, length: int) -> bytes:
        return bytes(int(self._readline(), 16) for _ in range(length))

    def parse_string(self, length: int) -> bytes:
        # R also escapes the question mark, which Python would warn about.
        line = re.sub(r"(\\\\)|\\(\?)", r"\1\2", self._readline())
        return line.encode("ascii").decode("unicode_escape").encode("latin-1")
