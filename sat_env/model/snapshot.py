"""The users at one instant: all that a policy is shown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.link import locate_all, rate_all
from sat_env.kernels.records import (
    NONE,
    BoolArray,
    Costs,
    FloatArray,
    IntArray,
    Plan,
    Users,
    new_plan,
    new_users,
)
from sat_env.model import checks
from sat_env.model.allocation import Allocation, feasible_plan
from sat_env.model.link import physics_of
from sat_env.model.system import System, paper_system

_REACH_RADII = 20


@dataclass(frozen=True, eq=False)
class InForce(checks.Rebuilt):
    """The previous step's allocation, and what it costs to depart from it.

    Attributes:
        allocation: Return it to change nothing. It serves arrivals from their own cells.
        arrived: (N,) Which users are new, and so pay no handover.
        handover_cost, carrier_cost: As in `Dynamics`.
    """

    allocation: Allocation
    arrived: BoolArray
    handover_cost: float
    carrier_cost: float

    def __post_init__(self) -> None:
        checks.instance("allocation", self.allocation, Allocation)
        checks.set_fields(
            self,
            arrived=checks.frozen(checks.floats("arrived", self.arrived) != 0),
            handover_cost=checks.number("handover_cost", self.handover_cost, 0, 1),
            carrier_cost=checks.number("carrier_cost", self.carrier_cost, 0, 1),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot(checks.Rebuilt):
    """N users and their links, as read-only arrays. Make one with `draw` or `from_users`.

    SNRs are linear, per carrier, at uniform carrier power.

    Attributes:
        positions_km: (N, 2) Along and across the row, from the centre of beam 0.
        demand_mbps: (N,)
        cell: (N,) The nearest beam.
        snr: (N,) From that beam.
        neighbour: (N,) The adjacent beam that may serve the user, else -1.
        neighbour_snr: (N,) From that beam, else 0.
        in_force: What the previous step left, if there was one.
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
        beams = checks.instance("system", self.system, System).beams
        positions_km = checks.positions(self.positions_km)
        users = len(positions_km)
        cell = checks.integers("cell", self.cell)
        neighbour = checks.integers("neighbour", self.neighbour)
        if not len(cell) == len(neighbour) == users:
            raise ValueError(f"cell and neighbour must have one entry for each of {users} users")
        checks.require("cell", cell, (cell >= 0) & (cell < beams), f"from 0 to {beams - 1}")
        adjacent = (abs(neighbour - cell) == 1) & (neighbour < beams)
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
            feasible_plan(self, checks.instance("in_force", self.in_force, InForce).allocation)
            if len(self.in_force.arrived) != users:
                raise ValueError(f"arrived must have one entry for each of {users} users")

    @classmethod
    def from_users(
        cls,
        positions_km: ArrayLike,
        demand_mbps: ArrayLike | None = None,
        system: System | None = None,
    ) -> Snapshot:
        """Work out the links of users at given places.

        `demand_mbps` has one rate for each user, or one for all; None gives the system's mean.
        """
        system = paper_system() if system is None else checks.instance("system", system, System)
        places = within_reach(system, checks.positions(positions_km))
        users = new_users(len(places))
        users.x_km[:], users.y_km[:] = places.T
        users.demand_mbps[:] = checks.per_user(
            "demand_mbps",
            system.mean_demand_mbps if demand_mbps is None else demand_mbps,
            len(places),
        )
        locate_all(physics_of(system), users)
        return snapshot_of(system, users)

    def __repr__(self) -> str:
        return (
            f"<Snapshot of {len(self.cell)} users in {self.system.beams} beams, "
            f"asking for {self.demand_mbps.sum() / 1000:.3g} Gbps>"
        )


def within_reach(system: System, positions_km: FloatArray) -> FloatArray:
    """Refuse positions so far from the row that their unit or origin must be wrong."""
    x_km, y_km = positions_km.T
    distance_km = np.hypot(x_km - np.clip(x_km, 0, system.centres_km[-1]), y_km)
    if distance_km.max() > _REACH_RADII * system.radius_km:
        n = int(distance_km.argmax())
        raise ValueError(
            f"user {n} is {distance_km[n]:,.0f} km from the row, more than {_REACH_RADII} beam "
            "radii; positions_km are kilometres from the centre of beam 0"
        )
    return positions_km


def snapshot_of(
    system: System, users: Users, in_force: Plan | None = None, costs: Costs | None = None
) -> Snapshot:
    """Copy the kernels' arrays into a snapshot."""
    previous = None
    if in_force is not None and costs is not None and in_force.carriers[0] != NONE:
        arrived = in_force.serving_beam == NONE
        beam = np.where(arrived, users.cell, in_force.serving_beam)
        allocation = Allocation(in_force.carriers, in_force.amplifier_power_w, beam)
        previous = InForce(allocation, arrived, *costs)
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


def unpack(snapshot: Snapshot) -> tuple[Users, Plan, Costs]:
    """Copy a snapshot into the kernels' arrays: the reverse of `snapshot_of`."""
    checks.instance("snapshot", snapshot, Snapshot)
    count = len(snapshot.cell)
    users = Users(
        snapshot.positions_km[:, 0].copy(),
        snapshot.positions_km[:, 1].copy(),
        snapshot.demand_mbps.copy(),
        snapshot.cell.copy(),
        snapshot.neighbour.copy(),
        snapshot.snr.copy(),
        snapshot.neighbour_snr.copy(),
        np.empty(count),
        np.empty(count),
    )
    rate_all(physics_of(snapshot.system), users)
    if (previous := snapshot.in_force) is None:
        return users, new_plan(count, snapshot.system.beams), Costs(0.0, 0.0)
    in_force = feasible_plan(snapshot, previous.allocation)
    in_force.serving_beam[previous.arrived] = NONE
    return users, in_force, Costs(previous.handover_cost, previous.carrier_cost)
