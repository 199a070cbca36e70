"""A policy's decision, and the payloads, which say what a policy may decide."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.model import checks, printing

PAYLOADS = {
    "pow": frozenset({"power"}),
    "bw": frozenset({"carriers"}),
    "map": frozenset({"mapping"}),
    "bw-pow": frozenset({"carriers", "power"}),
    "bw-map": frozenset({"carriers", "mapping"}),
    "joint": frozenset({"carriers", "power", "mapping"}),
}
"""What each payload lets a policy choose."""


class InfeasibleAllocationError(ValueError):
    """An allocation breaks a constraint. The message says which, where and by how much."""


@dataclass(frozen=True, eq=False, init=False)
class Allocation(checks.Rebuilt):
    """A policy's decision for K beams, A amplifiers and N users, held as read-only arrays.

    `score` checks it against the constraints. The arguments are also its attributes.

    Args:
        carriers: (K,) How many carriers each beam has.
        amplifier_power_w: (A,) Each amplifier's power in watts, which is split evenly over the
            carriers of its beams. None gives every carrier the uniform carrier power.
        serving_beam: (N,) Each user's cell or its neighbour. None serves all from their own cells.
        carrier: (N,) Each user's carrier within its beam, counted from 0, or -1 for none.
            None lets the scheduler choose; otherwise every scheduler of `score` keeps it.

    Example:
        >>> Allocation(carriers=[4, 2, 6, 2, 4, 4], amplifier_power_w=[50, 90, 60]).carriers
        array([4, 2, 6, 2, 4, 4])
    """

    carriers: IntArray
    amplifier_power_w: FloatArray | None
    serving_beam: IntArray | None
    carrier: IntArray | None

    def __repr__(self) -> str:
        return printing.as_summary(self)

    def __init__(
        self,
        carriers: ArrayLike,
        amplifier_power_w: ArrayLike | None = None,
        serving_beam: ArrayLike | None = None,
        carrier: ArrayLike | None = None,
    ) -> None:
        carriers = checks.integers("carriers", carriers)
        if amplifier_power_w is not None:
            amplifier_power_w = checks.floats("amplifier_power_w", amplifier_power_w)
        if serving_beam is not None:
            serving_beam = checks.integers("serving_beam", serving_beam)
        if carrier is not None:
            carrier = checks.integers("carrier", carrier)
        checks.set_fields(
            self,
            carriers=carriers,
            amplifier_power_w=amplifier_power_w,
            serving_beam=serving_beam,
            carrier=carrier,
        )


def parts_of(payload: str) -> frozenset[str]:
    """Return which of "carriers", "power" and "mapping" a payload lets a policy choose."""
    if not isinstance(payload, str) or payload not in PAYLOADS:
        raise checks.unknown("payload", payload, PAYLOADS)
    return PAYLOADS[payload]
