"""The constraints that an allocation must meet, and the freedoms that it uses.

`users` is a `Snapshot`. That class checks itself with these functions, so it is not imported here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sat_env.kernels.arrays import NONE, AllocationArrays, BoolArray, FloatArray, IntArray
from sat_env.model import checks
from sat_env.model.allocation import Allocation, InfeasibleAllocationError
from sat_env.model.system import System, geometry_of

POWER_TOLERANCE = 1e-6
"""The share by which power may pass a limit, so that single precision is good enough."""


def allocation_arrays(users: Any, allocation: Allocation) -> AllocationArrays:
    """Return the allocation with its defaults filled in, or raise InfeasibleAllocationError."""
    checks.instance("allocation", allocation, Allocation)
    system = users.system
    _check_lengths(system, len(users.cell), allocation)
    carriers, power_w = allocation.carriers, allocation.amplifier_power_w
    _check_carriers(system, carriers)
    if power_w is None:
        power_w = uniform_power_w(system, carriers)
        _check_uniform_power(system, carriers)
    else:
        _check_power(system, power_w)
    beam = users.cell if allocation.serving_beam is None else allocation.serving_beam
    if allocation.serving_beam is not None:
        _check_mapping(users.cell, users.neighbour, beam)
    if (carrier := allocation.carrier) is not None:
        _refuse(
            (carrier < NONE) | (carrier >= carriers[beam]),
            lambda n: (
                f"user {n} is on carrier {carrier[n]} of beam {beam[n]}, which has "
                f"{carriers[beam[n]]} (counted from 0; -1 means none)"
            ),
        )
    return AllocationArrays(carriers.copy(), power_w.copy(), beam.copy())


def uniform_power_w(system: System, carriers: IntArray) -> FloatArray:
    """Return each amplifier's power, if each of its carriers has the uniform carrier power."""
    return geometry_of(system).by_amplifier(carriers) * system.carrier_power_w


def freedom_used(users: Any, allocation: Allocation) -> frozenset[str]:
    """Return which of "carriers", "power" and "mapping" a feasible allocation needs."""
    system, chosen = users.system, allocation_arrays(users, allocation)
    uniform_w = uniform_power_w(system, chosen.carriers)
    used = {
        "carriers": chosen.carriers != system.carriers_per_colour,
        "power": (abs(chosen.amplifier_power_w - uniform_w) > POWER_TOLERANCE * uniform_w)
        & (uniform_w > 0),
        "mapping": chosen.serving_beam != users.cell,
    }
    return frozenset(part for part, differs in used.items() if differs.any())


def _refuse(broken: BoolArray, describe: Callable[[int], str]) -> None:
    if broken.any():
        where = np.flatnonzero(broken)
        more = f"; and {len(where) - 3} more" if len(where) > 3 else ""
        raise InfeasibleAllocationError("; ".join(describe(int(i)) for i in where[:3]) + more)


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
    conflicts, band = geometry_of(system).conflicts, system.carriers
    kind = "adjacent" if system.layout is None else "conflicting"
    held = carriers.take(conflicts) @ np.ones(2)  # Floats, which cannot overflow.
    _refuse(
        held > band,
        lambda c: (
            f"{kind} beams {conflicts[c, 0]} and {conflicts[c, 1]} hold {held[c]:.0f} carriers, "
            f"{held[c] - band:.0f} more than the band's {band}"
        ),
    )
    if system.layout is not None:  # A beam may then have no conflict.
        _refuse(carriers > band, lambda b: f"beam {b} holds {carriers[b]} carriers, of {band}")


def _check_uniform_power(system: System, carriers: IntArray) -> None:
    """Only a beam that has its amplifier to itself can break this limit."""
    if system.layout is not None and carriers.sum() > system.beams * system.carriers_per_colour:
        raise InfeasibleAllocationError(
            f"the beams hold {carriers.sum()} carriers, but the budget gives the uniform carrier "
            f"power to only {system.beams * system.carriers_per_colour}; set amplifier_power_w"
        )


def _check_power(system: System, power_w: FloatArray) -> None:
    most_w, budget_w, total_w = system.max_amplifier_power_w, system.total_power_w, power_w.sum()
    _refuse(power_w < 0, lambda j: f"amplifier {j} has negative power ({power_w[j]:g} W)")

    def describe(j: int) -> str:
        beams = " and ".join(map(str, np.flatnonzero(geometry_of(system).amplifier == j)))
        excess = f"{power_w[j] - most_w:g} W above its limit of {most_w:g} W"
        return f"amplifier {j} (beams {beams}) has {power_w[j]:g} W, {excess}"

    _refuse(power_w > most_w * (1 + POWER_TOLERANCE), describe)
    if total_w > budget_w * (1 + POWER_TOLERANCE):
        raise InfeasibleAllocationError(
            f"total power is {total_w:g} W, {total_w - budget_w:g} W above the budget of "
            f"{budget_w:g} W"
        )


def _check_mapping(cell: IntArray, neighbour: IntArray, beam: IntArray) -> None:
    def describe(n: int) -> str:
        allowed = f"beam {cell[n]}" + ("" if neighbour[n] == NONE else f" or {neighbour[n]}")
        return f"user {n} is mapped to beam {beam[n]}, but only {allowed} may serve it"

    _refuse((beam != cell) & ((beam != neighbour) | (neighbour == NONE)), describe)
