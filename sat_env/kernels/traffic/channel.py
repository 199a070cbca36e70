"""The users' channels: their cells, neighbours and clear-sky SNRs, and the rain that lowers those.

A cell's rain attenuation is the exponential of a first-order Gaussian process.
"""

import math

from sat_env.kernels import row
from sat_env.kernels.arrays import (
    DynamicsArrays,
    EpisodeArrays,
    FloatArray,
    LayoutArrays,
    SnapshotArrays,
    SystemArrays,
)
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.layout import cells
from sat_env.kernels.traffic.random import normal


@inlined
def locate(
    system: SystemArrays,
    layout: LayoutArrays | None,
    users: SnapshotArrays,
    start: int,
    end: int,
) -> None:
    """Find the cells, neighbours and clear-sky SNRs of the users from `start` up to `end`.

    `layout` is `system.layout`. It is an argument because numba then compiles only one branch.
    """
    if layout is None:
        row.locate(system, users, start, end)
    else:
        cells.locate(system, layout, users, start, end)


@kernel
def locate_all(system: SystemArrays, users: SnapshotArrays) -> None:
    locate(system, system.layout, users, 0, len(users.cell))


@kernel
def advance_rain(correlation: float, episode: EpisodeArrays) -> None:
    """Move the rain on by a step, with the given correlation. At 0 it is drawn afresh."""
    for cell in range(len(episode.rain)):
        fresh = math.sqrt(1 - correlation * correlation) * normal(episode.rain_random)
        episode.rain[cell] = correlation * episode.rain[cell] + fresh


@kernel
def attenuate(
    dynamics: DynamicsArrays, episode: EpisodeArrays, users: SnapshotArrays, gain: FloatArray
) -> None:
    """Lower clear-sky SNRs. Both beams reach a user through the rain on its own cell."""
    for cell in range(len(gain)):
        loss_db = dynamics.rain_median_db * math.exp(dynamics.rain_sigma * episode.rain[cell])
        gain[cell] = 10 ** (-max(loss_db - dynamics.rain_offset_db, 0.0) / 10)
    for n in range(len(users.cell)):
        users.snr[n] *= gain[users.cell[n]]
        users.neighbour_snr[n] *= gain[users.cell[n]]
