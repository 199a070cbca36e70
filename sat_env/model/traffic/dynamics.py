"""How traffic moves, and what switching costs."""

import math
from dataclasses import dataclass

from sat_env.kernels.records import Costs, Motion
from sat_env.model import checks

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
    """The sequential problem's parameters. The defaults are modelling choices, not measurements.

    Attributes:
        correlation_steps: The cells' shares, k steps apart, have correlation exp(-k / this).
        leave_probability: A user's chance of leaving in a step. More leave where a share falls.
        drift_beams_per_step: How fast the shares, and so a hot spot, travel along the row.
        handover_cost: The share of a step's rate lost by a user handed to another beam.
        carrier_cost: The share lost by the users of a carrier newly given to a beam.
        rain_median_db: A cell's attenuation is max(rain_median_db exp(rain_sigma X) -
            rain_offset_db, 0) dB, with X a standard normal process. 0 means no rain.
        rain_correlation_steps: The correlation time of X.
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

    def __post_init__(self) -> None:
        checks.set_fields(
            self,
            **{name: checks.number(name, getattr(self, name), *at) for name, at in _RANGES.items()},
        )


def _correlation(steps: float) -> float:
    return math.exp(-1 / steps) if steps else 0.0


def motion_of(dynamics: Dynamics) -> Motion:
    return Motion(
        _correlation(dynamics.correlation_steps),
        dynamics.leave_probability,
        dynamics.drift_beams_per_step,
        dynamics.rain_median_db,
        dynamics.rain_sigma,
        dynamics.rain_offset_db,
        _correlation(dynamics.rain_correlation_steps),
        Costs(dynamics.handover_cost, dynamics.carrier_cost),
    )
