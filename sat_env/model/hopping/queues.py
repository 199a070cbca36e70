"""The cells' queues in one time slot: all that a hopping policy is shown."""

from collections.abc import Set
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays, new_cells
from sat_env.kernels.hopping.links import CellUsers, capacities, link_cells
from sat_env.kernels.hopping.search import choose_cells, new_choice_scratch
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.hopping.settings import Hopping, hopping_arrays
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import system_arrays


class LinkedCells(NamedTuple):
    """The settings and the cells of one episode, in the form that the kernels take."""

    hopping: HoppingArrays
    cells: CellArrays


@dataclass(frozen=True, eq=False, repr=False)
class Queues(checks.Rebuilt):
    """The traffic that waits in K cells, as read-only arrays: all that a hopping policy is shown.

    A policy returns the indices of the cells to light: at most `lit_beams`, and each once.

    Attributes:
        snapshot: The episode's users, who set each cell's link and mean arrivals.
        waiting_mbit: (K, `hopping.deadline_slots`) Each cell's traffic by age, newest first. What
            is in the last column expires unless it is sent now.
        hopping: The settings.
        slot: The number of this time slot, from 0.

    Example:
        >>> import sat_env
        >>> queues = Queues(sat_env.draw("hs", seed=0, system="hopping"), np.ones((19, 10)))
        >>> apart, adjacent = queues.rates_mbps([0, 18]), queues.rates_mbps([0, 1])
        >>> queues.lit_beams, bool(apart[0] > adjacent[0])
        (4, True)
    """

    snapshot: Snapshot
    waiting_mbit: FloatArray
    hopping: Hopping = field(default_factory=Hopping)
    slot: int = 0

    def __post_init__(self) -> None:
        checks.instance("snapshot", self.snapshot, Snapshot)
        checks.instance("hopping", self.hopping, Hopping)
        shape = (self.snapshot.system.beams, self.hopping.deadline_slots)
        waiting_mbit = checks.floats("waiting_mbit", self.waiting_mbit, ndim=2)
        if waiting_mbit.shape != shape:
            raise ValueError(
                f"waiting_mbit must have shape {shape}, a row for each cell and a column for each "
                f"slot of the deadline, not {waiting_mbit.shape}"
            )
        checks.require("waiting_mbit", waiting_mbit, waiting_mbit >= 0, "at least 0")
        slot = checks.whole_number("slot", self.slot, 0, 2**63 - 1)
        links = linked_cells(self.snapshot, self.hopping)
        checks.set_fields(self, waiting_mbit=waiting_mbit, slot=slot, _links=links)

    @property
    def lit_beams(self) -> int:
        """The most cells that may be lit."""
        return compiled_form(self).hopping.lit_beams

    @property
    def mean_arrivals_mbit(self) -> FloatArray:
        """(K,) What arrives in each cell in a time slot, on average over bursts and pauses."""
        return checks.frozen(compiled_form(self).cells.mean_mbit)

    def rates_mbps(self, lit: ArrayLike) -> FloatArray:
        """Return the (K,) rates of all cells if some are lit together. A dark cell's is 0.

        Args:
            lit: The indices of the lit cells.
        """
        hopping, cells = compiled_form(self)
        rate_mbps = lit_mask(hopping, lit)
        listed = rate_mbps.nonzero()[0]
        rate_mbps[listed] = capacities_mbit(hopping, cells, listed) * (1e3 / self.hopping.slot_ms)
        return rate_mbps

    def __repr__(self) -> str:
        return (
            f"<Queues of {len(self.waiting_mbit)} cells in slot {self.slot}, "
            f"with {self.waiting_mbit.sum():.3g} Mbit waiting>"
        )


def linked_cells(snapshot: Snapshot, settings: Hopping) -> LinkedCells:
    """Work out each cell's link and mean arrivals from an episode's users."""
    hopping = hopping_arrays(settings, snapshot.system)
    users = CellUsers(snapshot.positions_km, snapshot.demand_mbps, snapshot.cell, snapshot.snr)
    cells = new_cells(hopping)
    link_cells(system_arrays(snapshot.system), hopping, users, cells)
    return LinkedCells(hopping, cells)


def trusted_queues(
    snapshot: Snapshot,
    waiting_mbit: FloatArray,
    hopping: Hopping,
    slot: int,
    links: tuple[HoppingArrays, CellArrays],
) -> Queues:
    """Return the `Queues` of a kernel's state, without the checks, which cost more than a step."""
    queues = object.__new__(Queues)
    checks.set_fields(
        queues,
        snapshot=snapshot,
        waiting_mbit=checks.frozen(waiting_mbit),
        hopping=hopping,
        slot=slot,
        _links=LinkedCells._make(links),
    )
    return queues


def compiled_form(queues: Queues) -> LinkedCells:
    """Return the settings and the cells of some queues, in the form that the kernels take."""
    return vars(queues)["_links"]


def lit_mask(hopping: HoppingArrays, lit: ArrayLike) -> FloatArray:
    """Check a choice of cells, and return 1 for each lit cell and 0 for each dark one."""
    cells = _indices(lit)
    mask = np.zeros(len(hopping.entry))
    for cell in cells:
        if not 0 <= cell < len(mask):
            raise ValueError(f"there is no cell {cell}: the cells are 0 to {len(mask) - 1}")
    if len(cells) > hopping.lit_beams:
        raise ValueError(
            f"{len(cells)} cells are lit, but lit_beams allows at most {hopping.lit_beams}; "
            "give the indices of the lit cells"
        )
    for cell in cells:
        if mask[cell]:
            raise ValueError(f"cell {cell} is repeated; a cell can be lit only once in a slot")
        mask[cell] = 1
    return mask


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
        raise TypeError(f"the lit cells must be a list of indices, such as [0, 5], not {lit!r:.60}")
    if values.dtype == np.bool_:
        raise TypeError("the lit cells must be indices, not booleans; use numpy.flatnonzero")
    return list(checks.integers("lit", values).tolist())


def capacities_mbit(hopping: HoppingArrays, cells: CellArrays, lit: IntArray) -> FloatArray:
    """Return what each of the lit cells, which were checked, can send in a time slot."""
    capacity_mbit = np.empty(len(lit))
    capacities(hopping, cells, lit, np.empty(len(lit)), capacity_mbit)
    return capacity_mbit


def best_cells(queues: Queues, cell_weight: FloatArray, age_weight: FloatArray) -> IntArray:
    """Search for the cells that send the most, if a bit has its cell's and its age's weight."""
    hopping, cells = compiled_form(queues)
    lit = np.empty(len(cell_weight))
    scratch = new_choice_scratch(hopping)
    choose_cells(hopping, cells, queues.waiting_mbit.copy(), cell_weight, age_weight, lit, scratch)
    return lit.nonzero()[0]
