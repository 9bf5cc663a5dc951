"""The marks in and around a published number: decimals, thousands, signs and footnotes."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from pysae.errors import DataWarning, InputError, warn

_FLAGS = "(?:[bcdefnprsuzEFP]{1,3}|[bdefinpu]{0,3}@[CNP]|[bdefpu]{0,2}i[pu]?)"
"""Eurostat's flags, and Statistics Canada's. Multipliers such as k and m are not among them."""
_RAISED = "\xb9\xb2\xb3\u2070-\u207f\xaa\xba\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9c-\u1dbb"
_BEFORE = re.compile(r"(?:±|\+/-|\+-|[$€£¥*†‡]+) ?")
_AFTER = re.compile(
    rf"""(?:
        [ ]?(?: [%‰$€£] | [*†‡§\#!]{{1,5}} | [{_RAISED}]{{1,5}}\)? | \[[\w ,*]{{1,12}}\]
              | \([A-Za-z]{{1,2}}\) )
        | [ ](?!bn){_FLAGS}
        | (?:(?<=[.,][0-9])|(?<=[.,][0-9]{{2}})|(?<=[.,][0-9]{{3}}))(?:[beprP]|[ ]?[A-E])  # 1.5p
        | (?:(?<=[0-9,.][0-9]{{2}})|(?<=[.,][0-9]))\+  # A top code. 5+ is a class.
    )$""",
    re.VERBOSE,
)
_GRADED = re.compile(r"([0-9]*) ?([A-F])")
_LONGEST = 60
_MARGIN = re.compile(r"(.*?[0-9%]) ?(?:(?:±|\+/-) ?([^()]+)|\((?:±|\+/-) ?([^()]+)\))")


def split_marks(cell: str) -> tuple[str, list[str]]:
    """The cell without its marks, and those: '±1.5% u' gives '1.5' and ['±', 'u', '%']."""
    marks: list[str] = []
    if len(cell) > _LONGEST:
        return cell, marks
    sign = "-" if cell.startswith("-") else ""
    if before := _BEFORE.match(cell, len(sign)):
        marks.append(before[0].strip())
        cell = sign + cell[before.end() :]
    while after := _AFTER.search(cell, 1):
        marks.append(after[0].strip())
        cell = cell[: after.start()]
    return cell, marks


def split_marks_of_column(cells: Collection[str]) -> Iterator[tuple[str, str, list[str]]]:
    """Each cell, then what `split_marks` gives for it.

    Statistics Canada grades quality from A to E, and prints F in place of an unreliable number.
    980A could be a code, so it is only a number in a column that also has the like of 11.2A.
    """
    undecided, is_graded = [], False
    for cell in cells:
        number, marks = split_marks(cell)
        if not marks and (graded := _GRADED.fullmatch(cell)) and (graded[1] or cell == "F"):
            undecided.append((cell, graded[1], [graded[2]]))
        else:
            is_graded |= not set(marks).isdisjoint("ABCDE")
            yield cell, number, marks
    for cell, number, marks in undecided:
        yield (cell, number, marks) if is_graded else (cell, cell, [])


def split_margin(cell: str) -> tuple[str, str]:
    """'12.3 ± 1.1' as the estimate and its margin. Any other cell has no margin."""
    pair = _MARGIN.fullmatch(cell) if len(cell) <= _LONGEST else None
    return (pair[1], pair[2] or pair[3]) if pair else (cell, "")


_TWO_WAYS = re.compile(r"^.*[.,].*$", re.MULTILINE)
_ROUND_THOUSANDS = re.compile(r",[0-9]{2}0-?$", re.MULTILINE)
_BELOW_A_THOUSAND = re.compile(r"^-?[1-9][0-9]{0,2}$", re.MULTILINE)


@dataclass(frozen=True)
class Evidence:
    """What a column of numbers shows about the decimal mark."""

    name: str
    numbers: str
    """Its distinct numbers, one to a line."""
    counter: dict[str, str | None]
    """For each decimal mark, a number that rules it out."""
    is_outline: bool
    """Whether these may be section numbers, which say nothing about other columns."""
    has_stored_fractions: bool
    is_money: bool
    """Whether it is in dollars or pounds, or has a top code such as 250,000+."""

    @property
    def marks(self) -> set[str]:
        """The decimal marks that fit every number."""
        return {mark for mark, counter in self.counter.items() if counter is None}


def decimal_marks(columns: list[Evidence], given: str | None, point_is_usual: bool) -> list[str]:
    """Each column's decimal mark. One that could be read two ways follows the others.

    `point_is_usual` says that the file's form suggests a point, as commas between fields do.
    """
    shown = {max(c.marks) for c in columns if len(c.marks) == 1 and not c.is_outline}
    marks = [_own_mark(column, given) for column in columns]
    doubtful = [column for column, mark in zip(columns, marks, strict=True) if mark is None]
    if len(shown) != 1:
        grouped = [column for column in doubtful if "," in column.numbers]
        is_point = point_is_usual and not shown and (not grouped or _have_thousands(grouped))
        if not is_point:
            for column in doubtful:
                _refuse_unless_among_fractions(column)
    return [mark or max(shown, default=".") for mark in marks]


def _own_mark(column: Evidence, given: str | None) -> str | None:
    """The decimal mark that the column itself shows, or None if it can be read two ways."""
    if given and given not in column.marks:
        raise InputError(
            f"The column {column.name!r} has {column.counter[given]!r}, which does not fit "
            f"decimal={given!r}."
        )
    if not column.marks:
        raise InputError(
            f"The column {column.name!r} mixes decimal points and commas: {column.counter[',']!r} "
            f"and {column.counter['.']!r}. Correct one of them."
        )
    if given or len(column.marks) == 1 or not _TWO_WAYS.search(column.numbers):
        return given or max(column.marks)
    return None


def _have_thousands(columns: list[Evidence]) -> bool:
    """Whether the commas of quoted numbers, each before three digits, can be taken for thousands.

    As a fraction, 32,100 would only keep its zeros in a format with three decimals. That format
    would not print a bare 980, and is not used for money.
    """
    rounded = [column for column in columns if _ROUND_THOUSANDS.search(column.numbers)]
    if any(c.is_money or _BELOW_A_THOUSAND.search(c.numbers) for c in rounded):
        return True
    if rounded:
        warn(
            DataWarning,
            f"In the column {rounded[0].name!r}, {_example(rounded[0])!r} was read with a comma "
            "for thousands, as were all such numbers. Pass decimal='.' to confirm that, or "
            "decimal=',' if they have three decimals.",
        )
    return bool(rounded)


def _refuse_unless_among_fractions(column: Evidence) -> None:
    """Refuse a column that can be read two ways, or only warn if it also has stored fractions.

    A spreadsheet holds a marked number such as 1.234* as text, among others that are numbers.
    """
    ambiguity = (
        f"In the column {column.name!r}, {_example(column)!r} could have decimals or thousands, "
        "and nothing else in the file says which."
    )
    remedy = "Pass decimal='.' or decimal=','."
    if not column.has_stored_fractions:
        raise InputError(f"{ambiguity} {remedy}")
    warn(DataWarning, f"{ambiguity} The point was taken for the decimal mark. {remedy}")


def _example(column: Evidence) -> str:
    return str(_TWO_WAYS.findall(column.numbers)[0])
