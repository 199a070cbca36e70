"""The sums per beam that the picture and the text both show."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot

_LARGEST_PLAIN = 99_999  # With one decimal, a larger number would need more than seven columns.


@dataclass(frozen=True)
class BeamTotals:
    """Sums over the users that each beam serves. Before any allocation, it serves its own cell."""

    serving_beam: NDArray[np.integer]
    users: NDArray[np.integer]
    borrowed: NDArray[np.integer]  # How many of its users are in another beam's cell.
    requested_mbps: NDArray[np.number]
    offered_mbps: NDArray[np.number]


def beam_totals(snapshot: Snapshot, outcome: Outcome | None) -> BeamTotals:
    serving = snapshot.cell if outcome is None else outcome.serving_beam
    if len(serving) != len(snapshot.cell):
        raise ValueError(
            f"the outcome has {len(serving)} users but the snapshot has {len(snapshot.cell)}; "
            "pass the snapshot that was scored"
        )
    beams = snapshot.system.beams
    rate_mbps = np.zeros(len(serving)) if outcome is None else outcome.rate_mbps
    return BeamTotals(
        serving_beam=serving,
        users=np.bincount(serving, minlength=beams),
        borrowed=np.bincount(serving[serving != snapshot.cell], minlength=beams),
        requested_mbps=np.bincount(serving, snapshot.demand_mbps, beams),
        offered_mbps=np.bincount(serving, rate_mbps, beams),
    )


def headline(snapshot: Snapshot, outcome: Outcome | None) -> str:
    """Summarise a snapshot and its outcome in one line of at most 80 columns."""
    count = len(snapshot.cell)
    users = "1 user" if count == 1 else f"{count:,} users"
    requested_gbps = snapshot.demand_mbps.sum() / 1000
    if outcome is None:
        return f"{users} request {requested_gbps:.4g} Gbps; nothing is allocated yet"
    return (
        f"NQU {outcome.nqu:.4f}   {outcome.offered_gbps:.4g} of {requested_gbps:.4g} Gbps "
        f"offered to {users}"
    )


def short_number(value: float) -> str:
    """Write a rate or a power in at most seven columns."""
    if 0 < value < 1:  # A beam from a low orbit needs far less than a watt.
        return f"{value:.2g}"
    return f"{value:.1f}" if value < _LARGEST_PLAIN else f"{value:.1e}"
