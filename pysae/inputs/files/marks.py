"""The signs, flags and footnote marks that published tables print around a number."""

import re
from collections.abc import Collection, Iterator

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
