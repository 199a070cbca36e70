"""Rain on each cell. Its attenuation is the exponential of a first-order Gaussian process."""

import math

from sat_env.kernels.arrays import DynamicsArrays, EpisodeArrays, FloatArray, SnapshotArrays
from sat_env.kernels.jit import kernel
from sat_env.kernels.traffic.random import normal


@kernel
def advance_rain(kept: float, episode: EpisodeArrays) -> None:
    """Move the rain on by a step, with correlation `kept`. At 0 it is drawn afresh."""
    for cell in range(len(episode.rain)):
        fresh = math.sqrt(1 - kept * kept) * normal(episode.rain_random)
        episode.rain[cell] = kept * episode.rain[cell] + fresh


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
