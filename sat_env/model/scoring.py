"""The one scorer that every policy, agent and environment is measured by."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sat_env.kernels.records import METRICS, FloatArray, IntArray, new_scratch, new_service
from sat_env.kernels.scheduling.scoring import score_row
from sat_env.model import checks
from sat_env.model.allocation import Allocation, feasible_plan
from sat_env.model.link import physics_of
from sat_env.model.snapshot import Snapshot, unpack


@dataclass(frozen=True, eq=False)
class Outcome(checks.Rebuilt):
    """What an allocation delivers to N users.

    Attributes:
        nqu: Normalised quadratic unmet demand, sum((requested - offered)²) / sum(requested²).
        nu: Normalised unmet demand, 1 - sum(offered) / sum(requested).
        offered_gbps, min_rate_mbps: The sum and the least of the users' rates.
        scheduling_gap: How far the assignment to carriers leaves the NQU above the pooled bound,
            before interference and switching costs.
        handovers: Users handed to another beam than the one in force.
        carrier_changes: Carriers newly given to a beam.
        rate_mbps, time_share: (N,)
        carrier: (N,) The index within the serving beam, -1 for a user that gets no time.
        carriers, amplifier_power_w, serving_beam: The allocation, with its defaults filled in.
    """

    nqu: float
    nu: float
    offered_gbps: float
    min_rate_mbps: float
    scheduling_gap: float
    handovers: int
    carrier_changes: int
    rate_mbps: FloatArray = field(repr=False)
    time_share: FloatArray = field(repr=False)
    carrier: IntArray = field(repr=False)
    carriers: IntArray = field(repr=False)
    amplifier_power_w: FloatArray = field(repr=False)
    serving_beam: IntArray = field(repr=False)

    def __post_init__(self) -> None:
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        checks.set_fields(
            self,
            handovers=int(self.handovers),
            carrier_changes=int(self.carrier_changes),
            **{name: checks.frozen(array) for name, array in arrays.items()},
        )


def score(snapshot: Snapshot, allocation: Allocation) -> Outcome:
    """Give each user a time share of one carrier of its beam, and measure the result.

    Raises InfeasibleAllocationError if the allocation breaks a constraint. Where the snapshot has
    an allocation in force, the rates are those left after the costs of switching.
    """
    users, in_force, costs = unpack(snapshot)
    plan = feasible_plan(snapshot, allocation)
    system, count = snapshot.system, len(snapshot.cell)
    service, metrics = new_service(count), np.empty(len(METRICS))
    if assigned := allocation.carrier is not None:
        service.carrier[:] = allocation.carrier
    scratch = new_scratch(count, system.beams, system.carriers)
    score_row(physics_of(system), costs, users, plan, in_force, assigned, service, metrics, scratch)
    measured: dict[str, Any] = dict(zip(METRICS, metrics.tolist(), strict=True))
    return Outcome(**measured, **service._asdict(), **plan._asdict())
