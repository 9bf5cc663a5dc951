"""Names beside points, placed when the figure is drawn and their sizes are known.

Importing this module loads Matplotlib.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.transforms import Bbox

from pysae.engine.numerics.linalg import Array

# Offsets in points, nearest first.
_PLACES = [
    (side * across, up)
    for across, up in [(5, 0), (4, 7), (4, -7), (0, 9), (0, -9), (4, 11), (4, -11)]
    for side in (1, -1)
]


def _covered(box: Bbox, points: Array) -> int:
    return int(((box.min < points) & (points < box.max)).all(axis=1).sum())


class Placer(Artist):
    """Moves each label to a free place, in their order, and hides those that find none.

    A label stays inside the axes, and clear of other labels, the legend and the named points.
    Among such places it takes the one that covers the fewest other points.
    """

    zorder = -1  # Drawn before the labels are.

    def __init__(self, labels: list[Any], points: Array) -> None:
        super().__init__()
        self.labels, self.points = labels, points
        self.set_in_layout(False)
        for label in labels:
            label.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        points = ax.transData.transform(self.points)
        named = ax.transData.transform([label.xy for label in self.labels])
        unit, legend = renderer.points_to_pixels(1.0), ax.get_legend()
        taken = [] if legend is None else [legend.get_window_extent(renderer)]
        for label, point in zip(self.labels, named, strict=True):
            label.set_visible(True)
            size = label.get_window_extent(renderer).size
            free = []
            for across, up in _PLACES:
                centre = np.array([across * unit + np.sign(across) * size[0] / 2, up * unit])
                box = Bbox([point + centre - size / 2, point + centre + size / 2]).padded(unit / 2)
                inside = (ax.bbox.min <= box.min).all() and (box.max <= ax.bbox.max).all()
                wider = box.padded(2.5 * unit)  # A marker's radius.
                if inside and not any(map(box.overlaps, taken)) and not _covered(wider, named):
                    free.append((_covered(wider, points), centre / unit, box))
            if free:
                _, offset, box = min(free, key=lambda place: place[0])
                label.set_position(tuple(offset))
                taken.append(box)
            else:
                label.set_visible(False)
