"""How the parts of an allocation are written as an action. `kernels/actions.py` reads them back."""

import functools

import numpy as np

from sat_env.kernels.arrays import NONE, BoolArray, FloatArray, IntArray
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, geometry_of

MAX_PLANS = 100_000
_LEAST_HEADROOM_W = 1e-12  # It avoids a division by 0 where the limit is the even share.


def encode_carriers(system: System, carriers: IntArray) -> FloatArray:
    """Return -1 for no carriers, 0 for the uniform number and 1 for the whole band."""
    return carriers / system.carriers_per_colour - 1


def encode_power(system: System, power_w: FloatArray) -> FloatArray:
    """Return -1 for no power, 0 for an even share and 1 for the amplifier's limit."""
    even_w = system.total_power_w / (system.beams / geometry_of(system).beams_fed)
    headroom_w = np.maximum(system.max_amplifier_power_w - even_w, _LEAST_HEADROOM_W)
    return (power_w - even_w) / np.where(power_w > even_w, headroom_w, even_w)


def encode_transfers(snapshot: Snapshot, moved: BoolArray) -> FloatArray:
    """For each boundary, return the net number of users moved over the number that could be.

    It is positive for a move to the beam with the higher number.
    """
    geometry = geometry_of(snapshot.system)
    boundary = geometry.boundary_between(snapshot.cell, snapshot.neighbour)
    upwards = snapshot.neighbour > snapshot.cell
    downwards = (snapshot.neighbour < snapshot.cell) & (snapshot.neighbour != NONE)

    def count(users: BoolArray) -> IntArray:
        return np.bincount(boundary[users], minlength=len(geometry.boundaries))

    net_moved = count(moved & upwards) - count(moved & downwards)
    movable = np.where(net_moved > 0, count(upwards), count(downwards))
    return np.asarray(net_moved / np.maximum(movable, 1))


@functools.lru_cache(maxsize=8)
def full_plans(beams: int, band: int) -> IntArray:
    """List a row's carrier plans that cannot take one more carrier, for `control="plan"`.

    The uniform plan comes first, and the rest follow in lexicographic order. They are built beam
    by beam. A beam that does not fill the band with its left neighbour must do so with its right
    one, or the plan could take one more carrier.
    """
    counts = np.arange(band + 1)
    plans = counts[:, None]
    last_is_full = counts == band
    for beam in range(1, beams):
        # These tables have a row for each plan so far, and a column for each count of this beam.
        pair_carriers = plans[:, -1, None] + counts
        fills_band = pair_carriers == band
        can_fill_later = (pair_carriers < band) & last_is_full[:, None] & (beam < beams - 1)
        extended, added = np.nonzero(fills_band | can_fill_later)
        if len(added) > MAX_PLANS:
            raise ValueError(
                f"control='plan' would list more than {MAX_PLANS:,} carrier plans for {beams} "
                f"beams and {band} carriers; use control='beam'"
            )
        plans = np.column_stack([plans[extended], added])
        last_is_full = fills_band[extended, added]
    is_uneven = (plans != band // 2).any(axis=1)
    return plans[np.argsort(is_uneven, kind="stable")]
