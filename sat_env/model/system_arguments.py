"""Checks the arguments of a `System`, and works out the defaults that follow from its beams."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from sat_env.model import checks
from sat_env.model.layout import BeamLayout

LOSSES = (
    "free_space_loss_db",
    "atmospheric_loss_db",
    "depointing_loss_db",
    "repeater_loss_db",
    "antenna_loss_db",
    "polarisation_loss_db",
)
RANGES = {
    "radius_km": (1e-3, 1e5),
    "bandwidth_mhz": (1e-3, 1e6),
    "peak_gain_dbi": (-100, 200),
    "terminal_gt_db_k": (-100, 100),
    "neighbour_threshold_db": (-100, 200),
    "margin_db": (0, 100),
    **dict.fromkeys(LOSSES, (0, 400)),
}
"""The least and the most of each argument that needs no other check."""

# The paper's system. With other beams, the default users and power are in proportion.
_PAPER_BEAMS = 6
_PAPER_USERS = 272
_PAPER_POWER_W = 200


def checked_beams(beams: int | None, layout: BeamLayout | None) -> int:
    if layout is not None:
        if beams not in (None, len(layout)):
            raise ValueError(
                f"beams is {beams}, but the layout has {len(layout)}; leave out "
                "beams, or make the system anew, so that users and power follow the layout too"
            )
        return len(layout)
    if beams is None:
        return _PAPER_BEAMS
    beams = checks.whole_number("beams", beams, 2, checks.MAX_BEAMS)
    if beams % 2:
        raise ValueError(f"beams must be even, as each amplifier feeds two, not {beams}")
    return beams


def checked_users(users: int | None, beams: int) -> int:
    if users is None:
        users = round(_PAPER_USERS * beams / _PAPER_BEAMS)
    return checks.whole_number("users", users, 1, checks.MAX_USERS)


def checked_reach(reach: float | str) -> float:
    if isinstance(reach, float | str) and reach in (math.inf, checks.STORED_INFINITY):
        return math.inf
    return checks.number("interference_reach", reach, 0, 1e9)


def checked_total_power_w(total_power_w: float | None, beams: int) -> float:
    if total_power_w is None:
        total_power_w = _PAPER_POWER_W * beams / _PAPER_BEAMS
    return checks.number("total_power_w", total_power_w, 1e-6, 1e9)


def checked_amplifier_limit_w(limit_w: float | None, total_power_w: float, beams: int) -> float:
    if limit_w is None:
        limit_w = default_amplifier_limit_w(total_power_w, beams)
    limit_w = checks.number("max_amplifier_power_w", limit_w, 0, 4e9)
    even_share_w = _even_share_w(total_power_w, beams)
    if limit_w < min(even_share_w, total_power_w) * (1 - 1e-9):
        raise ValueError(
            f"max_amplifier_power_w must be at least an amplifier's even share of "
            f"total_power_w ({even_share_w:.10g} W), not {limit_w:g}"
        )
    return limit_w


def default_amplifier_limit_w(total_power_w: float, beams: int) -> float:
    return 2 * _even_share_w(total_power_w, beams)


def _even_share_w(total_power_w: float, beams: int) -> float:
    """Return the power of an amplifier that feeds two beams, if all beams have the same."""
    return total_power_w / (beams / 2)


def checked_demand(
    demand_mbps: float | Sequence[float], demand_shares: Sequence[float] | None
) -> tuple[float | tuple[float, ...], tuple[float, ...] | None]:
    """Return the rates and the shares of the classes of users. A single class has no shares."""
    rates = _numbers("demand_mbps", demand_mbps, checks.MAX_DEMAND_MBPS)
    shares = None
    if demand_shares is not None:
        shares = _numbers("demand_shares", demand_shares, 1e12)
        if len(shares) != len(rates):
            raise ValueError(
                f"demand_shares has {len(shares)} entries, but demand_mbps has {len(rates)}"
            )
        if not any(shares):
            raise ValueError("demand_shares must not all be 0")
    if len(rates) == 1:
        return rates[0], None
    return rates, shares


def _numbers(name: str, values: float | Sequence[float], most: float) -> tuple[float, ...]:
    """Return one number, or a list or an array of them, as a tuple."""
    is_listed = isinstance(values, list | tuple) or np.ndim(values) > 0
    listed = cast(Sequence[float], values if is_listed else [values])
    if len(listed) == 0:
        raise ValueError(f"{name} must not be empty")
    return tuple(checks.number(name, value, 0, most) for value in listed)
