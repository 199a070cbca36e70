"""The cells' queues in one time slot: all that a hopping policy is shown."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays, QueueArrays, new_cells
from sat_env.kernels.hopping.gains import ChoiceScratch, new_choice_scratch
from sat_env.kernels.hopping.links import CellUsers, capacities, link_cells
from sat_env.kernels.hopping.power import new_power_scratch, share_power
from sat_env.kernels.hopping.search import choose_cells
from sat_env.model import checks
from sat_env.model.calling import call_with_fixed_types
from sat_env.model.hopping.illumination import (
    Illumination,
    Lighting,
    even_power_w,
    illumination_of,
    relative_powers,
)
from sat_env.model.hopping.settings import Hopping, hopping_arrays
from sat_env.model.replacing import Replaceable
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import system_arrays


class LinkedCells(NamedTuple):
    """The settings and the cells of one episode, in the form that the kernels take."""

    hopping: HoppingArrays
    cells: CellArrays


@dataclass(frozen=True, eq=False, repr=False)
class Queues(checks.Rebuilt, Replaceable):
    """The traffic that waits in K cells, as read-only arrays: all that a hopping policy is shown.

    A policy returns the indices of the cells to light: at most `lit_beams`, and each once. With
    flexible power it may return an `Illumination` instead.

    Attributes:
        snapshot: The episode's users, who set each cell's link and mean arrivals.
        waiting_mbit: (K, `hopping.deadline_slots`) Each cell's traffic by age, newest first. What
            is in the last column expires unless it is sent now.
        hopping: The settings.
        slot: The number of this time slot, from 0.
        sent_mbit: (K,) What each cell has sent in the episode so far. None gives zeros.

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
    sent_mbit: FloatArray = None  # type: ignore[assignment]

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
        self._check_sent()

    def _check_sent(self) -> None:
        cells = len(self.waiting_mbit)
        replacement = self._take_replacement()
        is_inherited = replacement is not None and "sent_mbit" not in replacement.given
        # `dataclasses.replace` may have brought along the history of other cells.
        if self.sent_mbit is None or (is_inherited and len(self.sent_mbit) != cells):
            checks.set_fields(self, sent_mbit=np.zeros(cells))
        sent_mbit = checks.floats("sent_mbit", self.sent_mbit)
        if len(sent_mbit) != cells:
            raise ValueError(f"sent_mbit has {len(sent_mbit)} entries, but there are {cells} cells")
        checks.require("sent_mbit", sent_mbit, sent_mbit >= 0, "at least 0")
        checks.set_fields(self, sent_mbit=sent_mbit)

    @property
    def lit_beams(self) -> int:
        """The most cells that may be lit."""
        return compiled_form(self).hopping.lit_beams

    @property
    def beam_power_w(self) -> float:
        """The even power of a lit beam: the whole band at the uniform carrier power."""
        return even_power_w(self.snapshot.system)

    @property
    def mean_arrivals_mbit(self) -> FloatArray:
        """(K,) What arrives in each cell in a time slot, on average over bursts and pauses."""
        return checks.frozen(compiled_form(self).cells.mean_mbit)

    def rates_mbps(self, lit: Lighting) -> FloatArray:
        """Return the (K,) rates of all cells if some are lit together. A dark cell's is 0.

        Args:
            lit: The indices of the lit cells, or an `Illumination`.
        """
        power = relative_powers(lit, self.snapshot.system, self.hopping, self.lit_beams)
        lit_cells = power.nonzero()[0]
        capacity_mbit = capacities_mbit(compiled_form(self), lit_cells, power)
        rate_mbps = np.zeros(len(power))
        rate_mbps[lit_cells] = capacity_mbit * (1e3 / self.hopping.slot_ms)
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
    state: QueueArrays,
    hopping: Hopping,
    slot: int,
    links: tuple[HoppingArrays, CellArrays],
) -> Queues:
    """Return the `Queues` of a kernel's state, without the checks, which cost more than a step."""
    queues = object.__new__(Queues)
    checks.set_fields(
        queues,
        snapshot=snapshot,
        waiting_mbit=checks.frozen(state.waiting_mbit),
        hopping=hopping,
        slot=slot,
        sent_mbit=checks.frozen(state.sent_mbit),
        _links=LinkedCells._make(links),
    )
    return queues


def compiled_form(queues: Queues) -> LinkedCells:
    """Return the settings and the cells of some queues, in the form that the kernels take."""
    return vars(queues)["_links"]


def capacities_mbit(links: LinkedCells, lit: IntArray, power: FloatArray) -> FloatArray:
    """Return what each lit cell can send in a time slot, given all cells' `relative_powers`."""
    capacity_mbit = np.empty(len(lit))
    capacities(links.hopping, links.cells, lit, power, np.empty(len(lit)), capacity_mbit)
    return capacity_mbit


def best_cells(queues: Queues, cell_weight: FloatArray, age_weight: FloatArray) -> IntArray:
    """Search for the cells that send the most, if a bit has its cell's and its age's weight."""
    power, _ = _choose_cells(queues, cell_weight, age_weight)
    return power.nonzero()[0]


def best_illumination(
    queues: Queues, cell_weight: FloatArray, age_weight: FloatArray
) -> Illumination:
    """Take the `best_cells`, and search for the powers with which they send the most."""
    hopping, cells = compiled_form(queues)
    power, choice = _choose_cells(queues, cell_weight, age_weight)
    share_power(hopping, cells, cell_weight, power, choice, new_power_scratch(hopping.lit_beams))
    return illumination_of(power, queues.snapshot.system)


def _choose_cells(
    queues: Queues, cell_weight: FloatArray, age_weight: FloatArray
) -> tuple[FloatArray, ChoiceScratch]:
    hopping, cells = compiled_form(queues)
    lit = np.empty(len(cell_weight))
    scratch = new_choice_scratch(hopping)
    cell_weight = np.array(cell_weight, np.float64)
    age_weight = np.array(age_weight, np.float64)
    arguments = (hopping, cells, queues.waiting_mbit.copy(), cell_weight, age_weight, lit, scratch)
    call_with_fixed_types(choose_cells, arguments)
    return lit, scratch
