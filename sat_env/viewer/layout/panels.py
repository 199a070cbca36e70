"""Where the map of users and the four smaller maps go, so that any shape of coverage fills them."""

from typing import NamedTuple

import numpy as np

SMALL_MAPS = 4
# The room around the whole, around the large map and around each small one, in inches.
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.6, 0.2, 0.5, 0.05
_TITLE, _BELOW_LARGE, _BELOW_SMALL, _GAP = 0.27, 0.55, 0.42, 0.22

Box = tuple[float, float, float, float]


class Panels(NamedTuple):
    """Boxes of left, top, width and height, in inches from the figure's top left corner."""

    large: Box
    small: list[Box]
    height_in: float


def arrange(shape: float, width_in: float, height_in: float) -> Panels:
    """Return the arrangement with the largest maps. `shape` is a map's height over its width."""
    options = (
        _arranged(shape, width_in, height_in, beside, columns, ratio)
        for beside, columns in ((True, 1), (True, 2), (True, 4), (False, 2), (False, 4))
        for ratio in np.linspace(0.2, 1, 81).tolist()
    )
    return max(options, key=lambda panels: panels.large[2] * panels.small[0][2] ** 0.85)


def _arranged(
    shape: float, width_in: float, height_in: float, beside: bool, columns: int, ratio: float
) -> Panels:
    """Put small maps of `ratio` times the large one's size beside it, or else below it."""
    rows = SMALL_MAPS // columns
    across, down = width_in - _LEFT - _RIGHT, height_in - _TOP - _BOTTOM
    around_large, around_small = _TITLE + _BELOW_LARGE, _TITLE + _BELOW_SMALL
    if beside:
        large = min(
            (across - columns * _GAP) / (1 + columns * ratio),
            (down - around_large) / shape,
            (down - rows * around_small) / (rows * ratio * shape),
        )
    else:
        large = min(
            across,
            (across - (columns - 1) * _GAP) / (columns * ratio),
            (down - around_large - rows * around_small) / ((1 + rows * ratio) * shape),
        )
    small = ratio * large
    step_across, step_down = small + _GAP, small * shape + around_small
    block = columns * step_across - _GAP
    left = _LEFT + (across - large - (_GAP + block) * beside) / 2
    top = _TOP + _TITLE
    first_left = left + large + _GAP if beside else _LEFT + (across - block) / 2
    first_top = top + (large * shape + around_large) * (not beside)
    boxes = [
        (first_left + column * step_across, first_top + row * step_down, small, small * shape)
        for row in range(rows)
        for column in range(columns)
    ]
    bottom = max(top + large * shape + _BELOW_LARGE, first_top + rows * step_down - _TITLE)
    return Panels((left, top, large, large * shape), boxes, bottom + _BOTTOM)
