"""Place the map of users and four smaller maps so that they fill a figure, whatever their shape."""

from typing import NamedTuple

import numpy as np

SMALL_MAPS = 4

# The figure's margins, in inches.
_LEFT = 0.6
_RIGHT = 0.2
_TOP = 0.5
_BOTTOM = 0.05
# The room around the maps, in inches.
_TITLE = 0.27
_BELOW_LARGE = 0.55
_BELOW_SMALL = 0.42
_GAP = 0.22
_AROUND_LARGE = _TITLE + _BELOW_LARGE
_AROUND_SMALL = _TITLE + _BELOW_SMALL

# The arrangements to try: whether the small maps lie beside the large one, and in how many columns.
_ARRANGEMENTS = ((True, 1), (True, 2), (True, 4), (False, 2), (False, 4))
# The sizes to try for a small map, as shares of the large one's.
_RATIOS = np.linspace(0.2, 1, 81).tolist()
# An exponent below 1, so that the small maps' size counts a little less than the large one's.
_SMALL_MAP_WEIGHT = 0.85


class Box(NamedTuple):
    """A rectangle, in inches from the figure's top left corner."""

    left: float
    top: float
    width: float
    height: float


class Panels(NamedTuple):
    """Where the maps lie, and the height of the figure that they need."""

    large: Box
    small: list[Box]
    height_in: float


def arrange(shape: float, width_in: float, height_in: float) -> Panels:
    """Return the arrangement with the largest maps. `shape` is a map's height over its width."""
    options = (
        _arranged(shape, width_in, height_in, beside, columns, ratio)
        for beside, columns in _ARRANGEMENTS
        for ratio in _RATIOS
    )
    return max(options, key=_merit)


def _merit(panels: Panels) -> float:
    return float(panels.large.width * panels.small[0].width ** _SMALL_MAP_WEIGHT)


def _arranged(
    shape: float, width_in: float, height_in: float, beside: bool, columns: int, ratio: float
) -> Panels:
    """Put small maps of `ratio` times the large one's size beside it, or else below it."""
    rows = SMALL_MAPS // columns
    free_width = width_in - _LEFT - _RIGHT
    free_height = height_in - _TOP - _BOTTOM
    # The large map is as wide as it can be, while it and the small maps fit both across and down.
    if beside:
        large_width = min(
            (free_width - columns * _GAP) / (1 + columns * ratio),
            (free_height - _AROUND_LARGE) / shape,
            (free_height - rows * _AROUND_SMALL) / (rows * ratio * shape),
        )
    else:
        large_width = min(
            free_width,
            (free_width - (columns - 1) * _GAP) / (columns * ratio),
            (free_height - _AROUND_LARGE - rows * _AROUND_SMALL) / ((1 + rows * ratio) * shape),
        )
    large_height = large_width * shape
    small_width = ratio * large_width
    small_height = small_width * shape
    column_step = small_width + _GAP
    row_step = small_height + _AROUND_SMALL
    block_width = columns * column_step - _GAP

    top = _TOP + _TITLE
    if beside:
        left = _LEFT + (free_width - large_width - (_GAP + block_width)) / 2
        block_left = left + large_width + _GAP
        block_top = top
    else:
        left = _LEFT + (free_width - large_width) / 2
        block_left = _LEFT + (free_width - block_width) / 2
        block_top = top + (large_height + _AROUND_LARGE)
    small = [
        Box(
            block_left + column * column_step, block_top + row * row_step, small_width, small_height
        )
        for row in range(rows)
        for column in range(columns)
    ]
    bottom = max(top + large_height + _BELOW_LARGE, block_top + rows * row_step - _TITLE)
    return Panels(Box(left, top, large_width, large_height), small, bottom + _BOTTOM)
