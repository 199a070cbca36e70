"""How traffic moves, and what switching costs."""

import math
from dataclasses import dataclass

from sat_env.kernels.arrays import DynamicsArrays, SwitchingCosts
from sat_env.model import checks, printing

_RANGES = {
    "correlation_steps": (0, 1e9),
    "leave_probability": (0, 1),
    "drift_beams_per_step": (-checks.MAX_BEAMS, checks.MAX_BEAMS),
    "handover_cost": (0, 1),
    "carrier_cost": (0, 1),
    "rain_median_db": (0, 100),
    "rain_sigma": (0, 10),
    "rain_offset_db": (0, 100),
    "rain_correlation_steps": (0, 1e9),
}


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """How traffic moves from step to step, and what a change of allocation costs.

    The defaults are modelling choices, not measurements. The arguments are also its attributes.
    A cell's rain attenuates its users by max(`rain_median_db` exp(`rain_sigma` X) -
    `rain_offset_db`, 0) dB, where X is a standard normal process.

    Args:
        correlation_steps: The cells' shares of the users, k steps apart, have the correlation
            exp(-k / `correlation_steps`).
        leave_probability: A user's chance of leaving in a step. More leave where a share falls.
        drift_beams_per_step: How fast the shares, and so a hot spot, travel along the row.
        handover_cost: The share of a step's rate that a user loses when it changes beam.
        carrier_cost: The share that the users of a carrier lose when it is new to its beam.
        rain_median_db: The median attenuation before the offset. 0 means no rain.
        rain_sigma: The standard deviation of the attenuation's natural logarithm.
        rain_offset_db: Taken off the attenuation, so that the sky is often clear.
        rain_correlation_steps: The correlation time of X.

    Example:
        >>> Dynamics(rain_median_db=0.5).handover_cost
        0.2
    """

    correlation_steps: float = 20.0
    leave_probability: float = 0.05
    drift_beams_per_step: float = 0.0
    handover_cost: float = 0.2
    carrier_cost: float = 0.2
    rain_median_db: float = 0.0
    rain_sigma: float = 1.0
    rain_offset_db: float = 0.0
    rain_correlation_steps: float = 30.0

    def __repr__(self) -> str:
        return printing.as_call(self)

    def __post_init__(self) -> None:
        checks.fields_in_ranges(self, _RANGES)


DEFAULT_DYNAMICS = Dynamics()


def dynamics_arrays(dynamics: Dynamics | None) -> DynamicsArrays:
    """Return the dynamics in the form that the kernels take. None gives the defaults."""
    if dynamics is None:
        return _DEFAULT_ARRAYS
    return DynamicsArrays(
        share_correlation=_step_correlation(dynamics.correlation_steps),
        leave_probability=dynamics.leave_probability,
        drift_beams_per_step=dynamics.drift_beams_per_step,
        rain_median_db=dynamics.rain_median_db,
        rain_sigma=dynamics.rain_sigma,
        rain_offset_db=dynamics.rain_offset_db,
        rain_correlation=_step_correlation(dynamics.rain_correlation_steps),
        costs=SwitchingCosts(dynamics.handover_cost, dynamics.carrier_cost),
    )


def _step_correlation(correlation_steps: float) -> float:
    """Return the correlation between consecutive steps of a process with this correlation time."""
    return math.exp(-1 / correlation_steps) if correlation_steps else 0.0


_DEFAULT_ARRAYS = dynamics_arrays(DEFAULT_DYNAMICS)
