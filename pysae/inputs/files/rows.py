"""A row of a grid of cells."""

Row = tuple[int, list[str]]
"""A line's number and its stripped cells."""


def extent(cells: list[str]) -> int:
    """The number of cells up to the last one that is filled."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def padded_to(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]
