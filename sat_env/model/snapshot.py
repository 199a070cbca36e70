"""The users at one instant: all that a policy is shown."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels import arrays
from sat_env.kernels.arrays import NONE, BoolArray, FloatArray, IntArray
from sat_env.kernels.link import rate_all
from sat_env.kernels.traffic.channel import locate_all
from sat_env.model import checks, printing
from sat_env.model.allocation import Allocation
from sat_env.model.constraints import allocation_arrays
from sat_env.model.replacing import Replaceable, Replacement
from sat_env.model.system import System, checked_system, geometry_of, system_arrays

USER_FIELDS = ("positions_km", "demand_mbps", "cell", "snr", "neighbour", "neighbour_snr")
"""The fields of a `Snapshot` that have an entry for each user, in their order."""

_LINK_FIELDS = ("cell", "snr", "neighbour", "neighbour_snr")
_REACH_RADII = 20
_NO_COSTS = arrays.SwitchingCosts(handover=0.0, carrier=0.0)


@dataclass(frozen=True, eq=False)
class InForce(checks.Rebuilt):
    """The previous step's allocation, and what it costs to depart from it.

    An `Episode` or a dynamic environment puts it in `Snapshot.in_force`.

    Attributes:
        allocation: Return it to change nothing. It serves arrivals from their own cells.
        arrived: (N,) Which users are new, and so pay no handover.
        handover_cost: The share of a step's rate that a user loses when it changes beam.
        carrier_cost: The share that the users of a carrier lose when it is new to its beam.
    """

    allocation: Allocation
    arrived: BoolArray
    handover_cost: float
    carrier_cost: float

    def __repr__(self) -> str:
        return printing.as_summary(self)

    def __post_init__(self) -> None:
        checks.instance("allocation", self.allocation, Allocation)
        checks.set_fields(
            self,
            arrived=checks.frozen(checks.floats("arrived", self.arrived) != 0),
            handover_cost=checks.number("handover_cost", self.handover_cost, 0, 1),
            carrier_cost=checks.number("carrier_cost", self.carrier_cost, 0, 1),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot(checks.Rebuilt, Replaceable):
    """N users and their links at one instant, as read-only arrays: all that a policy is shown.

    Make one with `draw` or `Snapshot.from_users`. SNRs are linear, for one carrier at the uniform
    carrier power.

    `dataclasses.replace` works out the links again for a new `system` or `positions_km`, and keeps
    the demands. It refuses if that would change links that are under rain, or are your own.

    Attributes:
        system: The satellite.
        positions_km: (N, 2) In the plane of `system.beam_centres_km`.
        demand_mbps: (N,) What each user asks for.
        cell: (N,) The nearest beam.
        snr: (N,) From that beam.
        neighbour: (N,) The adjacent beam that may also serve the user, or -1 if none may.
        neighbour_snr: (N,) From that beam, or 0.
        in_force: What the previous step left in force, or None if there was none.
    """

    system: System
    positions_km: FloatArray
    demand_mbps: FloatArray
    cell: IntArray
    snr: FloatArray
    neighbour: IntArray
    neighbour_snr: FloatArray
    in_force: InForce | None = None

    def __post_init__(self) -> None:
        checks.instance("system", self.system, System)
        replacement = self._take_replacement()
        if replacement is not None:
            checks.set_fields(self, **_links_after(replacement, self))
        positions_km = checks.positions(self.positions_km)
        users = len(positions_km)
        cell = checks.integers("cell", self.cell)
        neighbour = checks.integers("neighbour", self.neighbour)
        if not len(cell) == len(neighbour) == users:
            raise ValueError(f"cell and neighbour must have one entry for each of {users} users")
        beams = self.system.beams
        checks.require("cell", cell, (cell >= 0) & (cell < beams), f"from 0 to {beams - 1}")
        adjacent = geometry_of(self.system).are_adjacent(cell, neighbour)
        checks.require("neighbour", neighbour, adjacent | (neighbour == NONE), "adjacent, or -1")
        checks.set_fields(
            self,
            positions_km=positions_km,
            demand_mbps=checks.per_user(
                "demand_mbps", self.demand_mbps, users, checks.MAX_DEMAND_MBPS
            ),
            cell=cell,
            snr=checks.per_user("snr", self.snr, users),
            neighbour=neighbour,
            neighbour_snr=checks.per_user("neighbour_snr", self.neighbour_snr, users),
        )
        if self.in_force is not None:
            checks.instance("in_force", self.in_force, InForce)
            allocation_arrays(self, self.in_force.allocation)  # Refuses an infeasible one.
            if len(self.in_force.arrived) != users:
                raise ValueError(f"arrived must have one entry for each of {users} users")

    @classmethod
    def from_users(
        cls,
        positions_km: ArrayLike,
        demand_mbps: ArrayLike | None = None,
        system: System | str | None = None,
    ) -> "Snapshot":
        """Work out the links of users at given places.

        Args:
            positions_km: (N, 2) In the plane of `system.beam_centres_km`.
            demand_mbps: (N,) Or one rate for all. None gives the system's mean demand.
            system: The satellite, or a preset's name. None gives the paper's.

        Example:
            >>> Snapshot.from_users([(0, 0), (140, 10)], demand_mbps=[25, 100]).neighbour
            array([-1,  2])
        """
        system = checked_system(system)
        places = checks.positions(positions_km)
        require_within_reach(system, places)
        if demand_mbps is None:
            demand_mbps = system.mean_demand_mbps
        users = arrays.new_snapshot(system_arrays(system), len(places))
        users.x_km[:], users.y_km[:] = places.T
        users.demand_mbps[:] = checks.per_user("demand_mbps", demand_mbps, len(places))
        locate_all(system_arrays(system), users)
        return snapshot_of(system, users)

    def __repr__(self) -> str:
        return (
            f"<Snapshot of {len(self.cell)} users in {self.system.beams} beams, "
            f"asking for {self.demand_mbps.sum() / 1000:.3g} Gbps>"
        )


def _links_after(replacement: Replacement[Snapshot], new: Snapshot) -> dict[str, np.ndarray]:
    """Return the links that follow from a change of system or positions, besides those given."""
    original = replacement.original
    copied = [name for name in _LINK_FIELDS if name not in replacement.given]
    if not copied or replacement.given.isdisjoint({"system", "positions_km"}):
        return {}
    clear_before = Snapshot.from_users(original.positions_km, system=original.system)
    clear_after = Snapshot.from_users(new.positions_km, system=new.system)
    if _agree(clear_before, clear_after, _LINK_FIELDS):
        return {}
    # An SNR can be worked out only in a clear sky, and for the beam that the geometry chooses.
    given_beams = replacement.given & {"cell", "neighbour"}
    if not (_agree(original, clear_before, copied) and _agree(new, clear_after, given_beams)):
        raise ValueError(
            "the snapshot's links are under rain or are your own, so they cannot be worked out for "
            "another system or other positions; use Snapshot.from_users for a clear sky, or give "
            "dataclasses.replace all of cell, snr, neighbour and neighbour_snr"
        )
    return {name: getattr(clear_after, name) for name in copied}


def _agree(first: Snapshot, second: Snapshot, fields: Iterable[str]) -> bool:
    """Say whether some fields are the same but for rounding, as in a file from another machine."""
    for name in fields:
        values = getattr(first, name)
        others = getattr(second, name)
        if np.shape(values) != np.shape(others):
            return False
        if not np.allclose(values, others, rtol=1e-9, atol=1e-12):
            return False
    return True


def require_within_reach(system: System, positions_km: FloatArray) -> None:
    """Refuse positions so far from the beams that their unit or origin must be wrong."""
    centres_km = geometry_of(system).centres_km
    nearest_km = np.clip(positions_km, centres_km.min(axis=0), centres_km.max(axis=0))
    distance_km = np.hypot(*(positions_km - nearest_km).T)
    if distance_km.max() > _REACH_RADII * system.radius_km:
        user = int(distance_km.argmax())
        raise ValueError(
            f"user {user} is {distance_km[user]:,.0f} km from the beams, more than {_REACH_RADII} "
            "beam radii; positions_km are kilometres, with beam 0 at "
            f"{centres_km[0].round(1).tolist()}"
        )


def snapshot_of(
    system: System,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays | None = None,
    costs: arrays.SwitchingCosts | None = None,
) -> Snapshot:
    """Copy the kernels' arrays into a snapshot: the reverse of `snapshot_arrays`."""
    previous = None
    if in_force is not None and costs is not None and in_force.carriers[0] != NONE:
        arrived = in_force.serving_beam == NONE
        beam = np.where(arrived, users.cell, in_force.serving_beam)
        allocation = Allocation(in_force.carriers, in_force.amplifier_power_w, beam)
        previous = InForce(allocation, arrived, costs.handover, costs.carrier)
    return Snapshot(
        system,
        np.column_stack([users.x_km, users.y_km]),
        users.demand_mbps,
        users.cell,
        users.snr,
        users.neighbour,
        users.neighbour_snr,
        previous,
    )


def drawn_snapshot(system: System, users: arrays.SnapshotArrays) -> Snapshot:
    """Copy the users that a kernel drew, without the checks, which cost more than the draw."""
    positions_km = np.empty((len(users.cell), 2))
    positions_km[:, 0] = users.x_km
    positions_km[:, 1] = users.y_km
    snapshot = object.__new__(Snapshot)
    checks.set_fields(
        snapshot,
        system=system,
        positions_km=checks.frozen(positions_km),
        demand_mbps=checks.frozen(users.demand_mbps),
        cell=checks.frozen(users.cell),
        snr=checks.frozen(users.snr),
        neighbour=checks.frozen(users.neighbour),
        neighbour_snr=checks.frozen(users.neighbour_snr),
        in_force=None,
    )
    return snapshot


def snapshot_arrays(
    snapshot: Snapshot, with_rates: bool = True
) -> tuple[arrays.SnapshotArrays, arrays.AllocationArrays, arrays.SwitchingCosts]:
    """Copy a snapshot's users, allocation in force and costs into the kernels' arrays.

    The scorer works out the rates itself, so it leaves them unset with `with_rates=False`.
    """
    checks.instance("snapshot", snapshot, Snapshot)
    system = snapshot.system
    count = len(snapshot.cell)
    cell = snapshot.cell.copy()
    users = arrays.SnapshotArrays(
        x_km=snapshot.positions_km[:, 0].copy(),
        y_km=snapshot.positions_km[:, 1].copy(),
        demand_mbps=snapshot.demand_mbps.copy(),
        cell=cell,
        neighbour=snapshot.neighbour.copy(),
        snr=snapshot.snr.copy(),
        neighbour_snr=snapshot.neighbour_snr.copy(),
        link_mbps=np.empty(count),
        neighbour_link_mbps=np.empty(count),
        home=cell,
    )
    if with_rates:
        rate_all(system_arrays(system).link, users)

    previous = snapshot.in_force
    if previous is None:
        return users, arrays.new_allocation(count, system.beams, system.amplifiers), _NO_COSTS
    in_force = allocation_arrays(snapshot, previous.allocation)
    in_force.serving_beam[previous.arrived] = NONE
    return users, in_force, arrays.SwitchingCosts(previous.handover_cost, previous.carrier_cost)
