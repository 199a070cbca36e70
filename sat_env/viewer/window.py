"""The `human` render mode: a window that shows each frame."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_FRAME_SECONDS = 0.1
_DPI = 100


class Window:
    """Shows frames on the screen. Without a display it says so once, and shows nothing."""

    def __init__(self) -> None:
        self._image: AxesImage | None = None
        self._unavailable = False

    def show(self, frame: NDArray[np.uint8]) -> None:
        if self._image is None and not self._unavailable:
            self._open(frame)
        if self._image is None:
            return
        import matplotlib.pyplot as plt

        figure = cast("Figure", self._image.figure)
        # Once the user has closed the window, the run carries on without it.
        if plt.fignum_exists(figure.number):
            self._image.set_data(frame)
            figure.canvas.draw_idle()
            figure.canvas.start_event_loop(_FRAME_SECONDS)

    def close(self) -> None:
        if self._image is not None:
            import matplotlib.pyplot as plt

            plt.close(cast("Figure", self._image.figure))
            self._image = None

    def _open(self, frame: NDArray[np.uint8]) -> None:
        import matplotlib.pyplot as plt

        height, width = frame.shape[:2]
        try:
            figure = plt.figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI)
        except Exception as error:  # Each toolkit has its own error for a missing display.
            self._give_up(str(error))
            return
        if figure.canvas.required_interactive_framework is None or figure.canvas.manager is None:
            plt.close(figure)
            self._give_up("Matplotlib found no display or no window toolkit")
            return
        ax = figure.add_axes((0, 0, 1, 1))
        ax.set_axis_off()
        self._image = ax.imshow(frame)
        figure.canvas.manager.set_window_title("sat-env")
        figure.show()

    def _give_up(self, reason: str) -> None:
        self._unavailable = True
        logging.getLogger(__name__).warning(
            'Cannot open a window (%s); use render_mode="rgb_array" or "ansi".', reason
        )
