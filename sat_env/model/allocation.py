"""A policy's decision, and the constraints that it must meet."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.records import NONE, BoolArray, FloatArray, IntArray, Plan
from sat_env.model import checks

if TYPE_CHECKING:
    from sat_env.model.snapshot import Snapshot
    from sat_env.model.system import System

PAYLOADS = {
    "pow": frozenset({"power"}),
    "bw": frozenset({"carriers"}),
    "map": frozenset({"mapping"}),
    "bw-pow": frozenset({"carriers", "power"}),
    "bw-map": frozenset({"carriers", "mapping"}),
    "joint": frozenset({"carriers", "power", "mapping"}),
}
"""What each payload lets a policy choose."""

POWER_TOLERANCE = 1e-6
"""The share by which power may pass a limit, so that single precision is good enough."""


class InfeasibleAllocationError(ValueError):
    """An allocation breaks a constraint; the message says which, where and by how much."""


@dataclass(frozen=True, eq=False, init=False)
class Allocation(checks.Rebuilt):
    """Resources for K beams and N users, held as read-only arrays.

    Attributes:
        carriers: (K,) How many carriers each beam has.
        amplifier_power_w: (K/2,) Split evenly over the carriers of the amplifier's two beams.
            None gives every carrier the uniform carrier power.
        serving_beam: (N,) None serves every user from its own cell.
        carrier: (N,) Each user's carrier within its beam, -1 for none. None lets `score` choose.
    """

    carriers: IntArray
    amplifier_power_w: FloatArray | None
    serving_beam: IntArray | None
    carrier: IntArray | None

    def __init__(
        self,
        carriers: ArrayLike,
        amplifier_power_w: ArrayLike | None = None,
        serving_beam: ArrayLike | None = None,
        carrier: ArrayLike | None = None,
    ) -> None:
        power = amplifier_power_w
        checks.set_fields(
            self,
            carriers=checks.integers("carriers", carriers),
            amplifier_power_w=None if power is None else checks.floats("amplifier_power_w", power),
            serving_beam=(
                None if serving_beam is None else checks.integers("serving_beam", serving_beam)
            ),
            carrier=None if carrier is None else checks.integers("carrier", carrier),
        )


def parts_of(payload: str) -> frozenset[str]:
    if not isinstance(payload, str) or payload not in PAYLOADS:
        raise checks.unknown("payload", payload, PAYLOADS)
    return PAYLOADS[payload]


def amplifier_carriers(carriers: IntArray) -> IntArray:
    return carriers[::2] + carriers[1::2]


def feasible_plan(snapshot: Snapshot, allocation: Allocation) -> Plan:
    """Return the allocation with its defaults filled in, or raise InfeasibleAllocationError."""
    checks.instance("allocation", allocation, Allocation)
    system = snapshot.system
    _check_lengths(system, len(snapshot.cell), allocation)
    carriers, power_w = allocation.carriers, allocation.amplifier_power_w
    _check_carriers(system, carriers)
    if power_w is None:
        power_w = amplifier_carriers(carriers).astype(np.float64) * system.carrier_power_w
    else:
        _check_power(system, power_w)
    beam = snapshot.cell if allocation.serving_beam is None else allocation.serving_beam
    _check_mapping(snapshot, beam)
    if (carrier := allocation.carrier) is not None:
        _refuse(
            (carrier < NONE) | (carrier >= carriers[beam]),
            lambda n: (
                f"user {n} is on carrier {carrier[n]} of beam {beam[n]}, which has "
                f"{carriers[beam[n]]} (counted from 0; -1 means none)"
            ),
        )
    return Plan(carriers.copy(), power_w.copy(), beam.copy())


def freedom_used(snapshot: Snapshot, allocation: Allocation) -> frozenset[str]:
    """Return the parts of a payload that a feasible allocation needs."""
    system, plan = snapshot.system, feasible_plan(snapshot, allocation)
    uniform_w = amplifier_carriers(plan.carriers) * system.carrier_power_w
    used = {
        "carriers": plan.carriers != system.carriers_per_colour,
        "power": (abs(plan.amplifier_power_w - uniform_w) > POWER_TOLERANCE * uniform_w)
        & (uniform_w > 0),
        "mapping": plan.serving_beam != snapshot.cell,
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
    pairs = carriers[:-1].astype(np.float64) + carriers[1:]
    _refuse(
        pairs > system.carriers,
        lambda b: (
            f"adjacent beams {b} and {b + 1} hold {pairs[b]:.0f} carriers, "
            f"{pairs[b] - system.carriers:.0f} more than the band's {system.carriers}"
        ),
    )


def _check_power(system: System, power_w: FloatArray) -> None:
    most_w, budget_w, total_w = system.max_amplifier_power_w, system.total_power_w, power_w.sum()
    _refuse(power_w < 0, lambda j: f"amplifier {j} has negative power ({power_w[j]:g} W)")
    _refuse(
        power_w > most_w * (1 + POWER_TOLERANCE),
        lambda j: (
            f"amplifier {j} (beams {2 * j} and {2 * j + 1}) has {power_w[j]:g} W, "
            f"{power_w[j] - most_w:g} W above its limit of {most_w:g} W"
        ),
    )
    if total_w > budget_w * (1 + POWER_TOLERANCE):
        raise InfeasibleAllocationError(
            f"total power is {total_w:g} W, {total_w - budget_w:g} W above the budget of "
            f"{budget_w:g} W"
        )


def _check_mapping(snapshot: Snapshot, beam: IntArray) -> None:
    cell, neighbour = snapshot.cell, snapshot.neighbour

    def describe(n: int) -> str:
        allowed = f"beam {cell[n]}" + ("" if neighbour[n] == NONE else f" or {neighbour[n]}")
        return f"user {n} is mapped to beam {beam[n]}, but only {allowed} may serve it"

    _refuse((beam != cell) & ((beam != neighbour) | (neighbour == NONE)), describe)
