"""The constraints that an allocation must meet, and the freedoms that it uses."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from sat_env.kernels.arrays import NONE, AllocationArrays, BoolArray, FloatArray, IntArray
from sat_env.model import checks
from sat_env.model.allocation import Allocation, InfeasibleAllocationError
from sat_env.model.system import System, geometry_of

POWER_TOLERANCE = 1e-6
"""The share by which power may pass a limit, so that single precision is good enough."""

_FAULTS_SHOWN = 3
_SUM_OF_A_PAIR = np.ones(2)  # It makes the sums floats, which cannot overflow.


class LinkedUsers(Protocol):
    """What the constraints read of a `Snapshot`, which imports this module to check itself."""

    @property
    def system(self) -> System: ...

    @property
    def cell(self) -> IntArray: ...

    @property
    def neighbour(self) -> IntArray: ...


class FilledAllocation(Protocol):
    """An allocation with its defaults filled in, as its arrays and its `Outcome` both hold it."""

    @property
    def carriers(self) -> IntArray: ...

    @property
    def amplifier_power_w(self) -> FloatArray: ...

    @property
    def serving_beam(self) -> IntArray: ...


def allocation_arrays(users: LinkedUsers, allocation: Allocation) -> AllocationArrays:
    """Return the allocation with its defaults filled in, or raise InfeasibleAllocationError."""
    checks.instance("allocation", allocation, Allocation)
    system = users.system
    _check_lengths(system, len(users.cell), allocation)

    carriers = allocation.carriers
    _check_carriers(system, carriers)

    power_w = allocation.amplifier_power_w
    if power_w is None:
        power_w = uniform_power_w(system, carriers)
        _check_uniform_power(system, carriers)
    else:
        _check_power(system, power_w)

    serving_beam = allocation.serving_beam
    if serving_beam is None:
        serving_beam = users.cell
    else:
        _check_mapping(users.cell, users.neighbour, serving_beam)

    if allocation.carrier is not None:
        _check_assignment(carriers, serving_beam, allocation.carrier)
    return AllocationArrays(carriers.copy(), power_w.copy(), serving_beam.copy())


def uniform_power_w(system: System, carriers: IntArray) -> FloatArray:
    """Return each amplifier's power, if each of its carriers has the uniform carrier power."""
    return geometry_of(system).by_amplifier(carriers) * system.carrier_power_w


def freedom_used(users: LinkedUsers, allocation: Allocation) -> frozenset[str]:
    """Return which of "carriers", "power" and "mapping" a feasible allocation needs."""
    return freedom_in(users, allocation_arrays(users, allocation))


def freedom_in(users: LinkedUsers, chosen: FilledAllocation) -> frozenset[str]:
    """Return what `freedom_used` does, for an allocation that has been checked already."""
    uniform_w = uniform_power_w(users.system, chosen.carriers)
    power_differs = abs(chosen.amplifier_power_w - uniform_w) > POWER_TOLERANCE * uniform_w
    used = {
        "carriers": chosen.carriers != users.system.carriers_per_colour,
        "power": power_differs & (uniform_w > 0),  # Without carriers, power has no effect.
        "mapping": chosen.serving_beam != users.cell,
    }
    return frozenset(part for part, differs in used.items() if differs.any())


def _refuse(broken: BoolArray, describe: Callable[[int], str]) -> None:
    """Raise if any entry is broken. The message describes the first few, by their indices."""
    if not np.count_nonzero(broken):  # This is several times as quick as `any`.
        return
    indices = np.flatnonzero(broken).tolist()
    faults = [describe(index) for index in indices[:_FAULTS_SHOWN]]
    if len(indices) > _FAULTS_SHOWN:
        faults.append(f"and {len(indices) - _FAULTS_SHOWN} more")
    raise InfeasibleAllocationError("; ".join(faults))


def _check_lengths(system: System, users: int, allocation: Allocation) -> None:
    for name, length, things in (
        ("carriers", system.beams, "beams"),
        ("amplifier_power_w", system.amplifiers, "amplifiers"),
        ("serving_beam", users, "users"),
        ("carrier", users, "users"),
    ):
        values = getattr(allocation, name)
        if values is not None and len(values) != length:
            raise InfeasibleAllocationError(
                f"{name} has {len(values)} entries, but there are {length} {things}"
            )


def _check_carriers(system: System, carriers: IntArray) -> None:
    _refuse(carriers < 0, lambda b: f"beam {b} has a negative number of carriers ({carriers[b]})")
    conflicts = geometry_of(system).conflicts
    band = system.carriers
    held = carriers.take(conflicts).dot(_SUM_OF_A_PAIR)

    def describe(pair: int) -> str:
        relation = "adjacent" if system.layout is None else "conflicting"
        first, second = conflicts[pair]
        return (
            f"{relation} beams {first} and {second} hold {held[pair]:.0f} carriers, "
            f"{held[pair] - band:.0f} more than the band's {band}"
        )

    _refuse(held > band, describe)
    if system.layout is not None:  # A beam may then have no conflict.
        _refuse(carriers > band, lambda b: f"beam {b} holds {carriers[b]} carriers, of {band}")


def _check_uniform_power(system: System, carriers: IntArray) -> None:
    """Refuse more carriers than the budget has the uniform carrier power for."""
    if system.layout is None:  # Only a beam that has its amplifier to itself can break the limit.
        return
    most = system.beams * system.carriers_per_colour
    if carriers.sum() > most:
        raise InfeasibleAllocationError(
            f"the beams hold {carriers.sum()} carriers, but the budget gives the uniform carrier "
            f"power to only {most}; set amplifier_power_w"
        )


def _check_power(system: System, power_w: FloatArray) -> None:
    _refuse(power_w < 0, lambda j: f"amplifier {j} has negative power ({power_w[j]:g} W)")
    limit_w = system.max_amplifier_power_w

    def describe(amplifier: int) -> str:
        beams = np.flatnonzero(geometry_of(system).amplifier == amplifier)
        listed = " and ".join(map(str, beams))
        return (
            f"amplifier {amplifier} (beams {listed}) has {power_w[amplifier]:g} W, "
            f"{power_w[amplifier] - limit_w:g} W above its limit of {limit_w:g} W"
        )

    _refuse(power_w > limit_w * (1 + POWER_TOLERANCE), describe)
    total_w = power_w.sum()
    budget_w = system.total_power_w
    if total_w > budget_w * (1 + POWER_TOLERANCE):
        raise InfeasibleAllocationError(
            f"total power is {total_w:g} W, {total_w - budget_w:g} W above the budget of "
            f"{budget_w:g} W"
        )


def _check_mapping(cell: IntArray, neighbour: IntArray, serving_beam: IntArray) -> None:
    def describe(user: int) -> str:
        allowed = f"beam {cell[user]}"
        if neighbour[user] != NONE:
            allowed += f" or {neighbour[user]}"
        return (
            f"user {user} is mapped to beam {serving_beam[user]}, but only {allowed} may serve it"
        )

    not_by_neighbour = (serving_beam != neighbour) | (neighbour == NONE)
    _refuse((serving_beam != cell) & not_by_neighbour, describe)


def _check_assignment(carriers: IntArray, serving_beam: IntArray, carrier: IntArray) -> None:
    """Refuse a user on a carrier that its serving beam does not have."""

    def describe(user: int) -> str:
        beam = serving_beam[user]
        return (
            f"user {user} is on carrier {carrier[user]} of beam {beam}, which has "
            f"{carriers[beam]} (counted from 0; -1 means none)"
        )

    _refuse((carrier < NONE) | (carrier >= carriers[serving_beam]), describe)
