"""A hopping policy's decision: the cells to light, and perhaps the power of each."""

from collections.abc import Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.kernels.hopping.arrays import MOST_POWER
from sat_env.model import checks, printing
from sat_env.model.allocation import Allocation
from sat_env.model.constraints import POWER_TOLERANCE
from sat_env.model.hopping.settings import NEEDS_FLEXIBLE_POWER, Hopping
from sat_env.model.system import System


@dataclass(frozen=True, eq=False, init=False)
class Illumination(checks.Rebuilt):
    """The cells to light and their powers, as read-only arrays. It needs flexible power.

    No power may exceed twice `Queues.beam_power_w`, and their sum may not exceed `lit_beams`
    times it. The arguments are also its attributes.

    Args:
        cells: (L,) The indices of the cells.
        power_w: (L,) The power of each one's beam, in watts. A cell with none stays dark.

    Example:
        >>> Illumination([3, 14], power_w=[45.0, 15.0]).cells
        array([ 3, 14])
    """

    cells: IntArray
    power_w: FloatArray

    def __repr__(self) -> str:
        return printing.as_summary(self)

    def __init__(self, cells: ArrayLike, power_w: ArrayLike) -> None:
        if isinstance(cells, Set):
            raise TypeError("a set has no order to match that of power_w; give the cells as a list")
        cells = checks.frozen(np.array(_indices(cells), np.int64))
        power_w = checks.floats("power_w", power_w)
        if len(power_w) != len(cells):
            raise ValueError(
                f"power_w needs one entry for each of the {len(cells)} lit cells, in their order, "
                f"but it has {len(power_w)}"
            )
        checks.require("power_w", power_w, power_w >= 0, "at least 0")
        checks.set_fields(self, cells=cells, power_w=power_w)


Lighting = Illumination | ArrayLike
"""What a hopping policy returns. Plain indices light those cells with the even power."""


def even_power_w(system: System) -> float:
    """Return the even power of a lit beam: the whole band at the uniform carrier power."""
    return system.carriers * system.carrier_power_w


def relative_powers(
    lighting: Lighting, system: System, hopping: Hopping, lit_beams: int
) -> FloatArray:
    """Check a decision, and return each cell's power over the even power. A dark cell's is 0."""
    power = np.zeros(system.beams)
    if not isinstance(lighting, Illumination):
        power[_checked_cells(_indices(lighting), system.beams, lit_beams)] = 1
        return power
    if not hopping.flexible_power:
        raise ValueError(
            f"an Illumination sets powers, which {NEEDS_FLEXIBLE_POWER}; with fixed power, give "
            "only the indices of the cells"
        )
    cells = _checked_cells(lighting.cells.tolist(), system.beams, lit_beams)
    _check_powers(lighting, even_power_w(system), lit_beams)
    power[cells] = lighting.power_w / even_power_w(system)
    return power


def illumination_of(power: FloatArray, system: System) -> Illumination:
    """Return the decision that gives each cell this power, over the even power."""
    cells = power.nonzero()[0]
    return Illumination(cells, power[cells] * even_power_w(system))


def _checked_cells(cells: list[int], cell_count: int, lit_beams: int) -> list[int]:
    for cell in cells:
        if not 0 <= cell < cell_count:
            raise ValueError(f"there is no cell {cell}: the cells are 0 to {cell_count - 1}")
    if len(cells) > lit_beams:
        raise ValueError(
            f"{len(cells)} cells are lit, but lit_beams allows at most {lit_beams}; "
            "give the indices of the lit cells"
        )
    if len(set(cells)) < len(cells):
        repeated = next(cell for cell in cells if cells.count(cell) > 1)
        raise ValueError(f"cell {repeated} is repeated; a cell can be lit only once in a slot")
    return cells


def _check_powers(illumination: Illumination, even_w: float, lit_beams: int) -> None:
    power_w = illumination.power_w
    limit_w = MOST_POWER * even_w
    if power_w.max(initial=0) > limit_w * (1 + POWER_TOLERANCE):
        raise ValueError(
            f"cell {illumination.cells[power_w.argmax()]} has {power_w.max():.7g} W, above a "
            f"beam's limit of {limit_w:.7g} W, which is twice beam_power_w"
        )
    budget_w = lit_beams * even_w
    if power_w.sum() > budget_w * (1 + POWER_TOLERANCE):
        raise ValueError(
            f"the beams have {power_w.sum():.7g} W in total, above the budget of {budget_w:.7g} W, "
            "which is lit_beams times beam_power_w"
        )


def _indices(lit: object) -> list[int]:
    """Return what a policy chose as a list of cells, or say why it is not one."""
    if isinstance(lit, np.ndarray) and lit.dtype == np.int64 and lit.ndim == 1:
        return list(lit.tolist())
    if isinstance(lit, Allocation):
        raise TypeError(
            "an Allocation belongs to the allocation problem; a hopping policy takes Queues and "
            "returns the indices of the cells to light"
        )
    try:
        values = np.asarray(list(lit) if isinstance(lit, Set) else lit)
    except ValueError:  # Its parts differ in length.
        values = np.empty(())
    if values.ndim != 1:
        raise TypeError(
            f"the lit cells must be a list of indices, such as [0, 5], not {lit!r:.60}; powers go "
            "in sat_env.Illumination(cells, power_w)"
        )
    if values.dtype == np.bool_:
        raise TypeError("the lit cells must be indices, not booleans; use numpy.flatnonzero")
    return list(checks.integers("lit", values).tolist())
