"""What every picture of the `rgb_array` render mode shares: its style and a cached backdrop."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Frame = NDArray[np.uint8]
"""(height, width, 3) An RGB picture."""

_LOCK = threading.Lock()


@contextlib.contextmanager
def default_style() -> Iterator[None]:
    """Draw in Matplotlib's default style, one thread at a time.

    The user's style would otherwise change the frames, which may be an agent's input.
    """
    import matplotlib.style

    with _LOCK, matplotlib.style.context("default"):
        yield


class Backdrop:
    """A figure's axes and labels, kept as pixels, since drawing them takes most of the time."""

    def __init__(self, figure: Figure) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        self.figure = figure
        self.canvas = FigureCanvasAgg(figure)
        self.canvas.draw()
        self.pixels = self.canvas.copy_from_bbox(figure.bbox)

    def behind(self, artists: list[Artist]) -> Frame:
        """Return the picture with these artists on it, and take them off the figure again."""
        self.canvas.restore_region(self.pixels)
        for artist in artists:
            self.figure.draw_artist(artist)
            artist.remove()
        rgba = np.asarray(self.canvas.buffer_rgba())
        return rgba[:, :, :3].copy()


def add_polygons(ax: Axes, corners: ArrayLike, **style: Any) -> Artist:
    """Add polygons of shape (polygons, corners, 2) as one artist, and leave the axes' limits."""
    from matplotlib.collections import PolyCollection

    polygons = PolyCollection(cast("Sequence[ArrayLike]", corners), **style)
    return ax.add_collection(polygons, autolim=False)
