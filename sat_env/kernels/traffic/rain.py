"""Rain on each cell: a first-order Gaussian process, made log-normal."""

import math

from sat_env.kernels.jit import kernel
from sat_env.kernels.records import FloatArray, Motion, Process, Users
from sat_env.kernels.traffic.random import normal


@kernel
def begin_rain(process: Process) -> None:
    for cell in range(len(process.rain)):
        process.rain[cell] = normal(process.rain_random)


@kernel
def advance_rain(motion: Motion, process: Process) -> None:
    kept = motion.rain_correlation
    for cell in range(len(process.rain)):
        fresh = math.sqrt(1 - kept * kept) * normal(process.rain_random)
        process.rain[cell] = kept * process.rain[cell] + fresh


@kernel
def attenuate(motion: Motion, process: Process, users: Users, passed: FloatArray) -> None:
    """Lower clear-sky SNRs. Both beams reach a user through the rain on its own cell."""
    for cell in range(len(passed)):
        loss_db = motion.rain_median_db * math.exp(motion.rain_sigma * process.rain[cell])
        passed[cell] = 10 ** (-max(loss_db - motion.rain_offset_db, 0.0) / 10)
    for n in range(len(users.cell)):
        users.snr[n] *= passed[users.cell[n]]
        users.neighbour_snr[n] *= passed[users.cell[n]]
