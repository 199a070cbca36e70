"""The one scorer that every policy, agent and environment is measured by."""

import functools
import threading
from dataclasses import dataclass, field

import numpy as np

from sat_env.kernels.arrays import (
    METRICS,
    METRICS_TYPE,
    AllocationArrays,
    FloatArray,
    IntArray,
    OutcomeArrays,
    RecordArray,
    SystemArrays,
    new_outcome,
)
from sat_env.kernels.scheduling.scoring import (
    SchedulingScratch,
    new_scheduling_scratch,
    score_allocation,
)
from sat_env.kernels.scheduling.sinr.beams import new_sinr_scratch, reschedule
from sat_env.model import checks, printing
from sat_env.model.allocation import Allocation
from sat_env.model.calling import call
from sat_env.model.constraints import allocation_arrays
from sat_env.model.snapshot import Snapshot, snapshot_arrays
from sat_env.model.system import system_arrays

SCHEDULERS = ("native", "sinr")

_MOST_USERS_OF_KEPT_SCRATCH = 10_000


@dataclass(frozen=True, eq=False)
class Outcome(checks.Rebuilt):
    """What an allocation delivers to N users, with K beams and A amplifiers. `score` returns it.

    Attributes:
        nqu: The normalised quadratic unmet demand, sum((requested - offered)²) / sum(requested²).
        nu: The normalised unmet demand, 1 - sum(offered) / sum(requested).
        offered_gbps: The sum of the users' rates.
        min_rate_mbps: The least of the users' rates.
        scheduling_gap: How far the assignment to carriers leaves the NQU above the pooled bound,
            before interference and switching costs. The scheduler `"sinr"` widens it on purpose.
        handovers: How many users were handed to another beam than the one in force.
        carrier_changes: How many carriers were newly given to a beam.
        rate_mbps: (N,) Each user's rate.
        time_share: (N,) Each user's share of its carrier's time, from 0 to 1.
        carrier: (N,) Each user's carrier within its beam, or -1 if it gets no time.
        carriers: (K,) As in the allocation.
        amplifier_power_w: (A,) As in the allocation, with its default filled in.
        serving_beam: (N,) Likewise.
        sinr: (N,) Each user's linear SINR on its carrier, or 0 if it has none. Unless the system
            counts interference, it is the SNR. An outcome pickled by the first release has None.
        power_w: The power used: the sum of the amplifiers' powers.
        jain_index: Jain's fairness index of the users' rates, sum(rate)² / (N sum(rate²)). It is
            1 if all are equal, and 1/N if one user has everything.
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
    sinr: FloatArray = field(repr=False, default=None)  # type: ignore[arg-type]
    power_w: float = None  # type: ignore[assignment]
    jain_index: float = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return printing.as_summary(self)

    def __post_init__(self) -> None:
        if self.power_w is None:  # A pickle from before these two fields.
            self._add_power_and_fairness()
        fields = vars(self)
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                fields[name] = checks.frozen(value)
        checks.set_fields(
            self, handovers=int(self.handovers), carrier_changes=int(self.carrier_changes)
        )

    def _add_power_and_fairness(self) -> None:
        denominator = len(self.rate_mbps) * np.square(self.rate_mbps).sum()
        jain_index = float(np.sum(self.rate_mbps) ** 2 / denominator) if denominator else 1.0
        power_w = float(np.sum(self.amplifier_power_w))
        checks.set_fields(self, power_w=power_w, jain_index=jain_index)


_EMPTY_FIELDS = dict.fromkeys(Outcome.__match_args__)  # They keep the fields in their order.


def score(snapshot: Snapshot, allocation: Allocation, scheduler: str = "native") -> Outcome:
    """Give each user a time share of one carrier of its beam, and measure the result.

    Args:
        snapshot: The users. If it has an allocation in force, the rates are those that are left
            after the costs of switching.
        allocation: The decision to score.
        scheduler: What puts users on carriers, unless the allocation does. `"native"` ignores the
            interference. `"sinr"` counts each carrier's, and never gives a higher NQU.

    Raises:
        InfeasibleAllocationError: If the allocation breaks a constraint.

    Example:
        >>> import sat_env
        >>> round(score(sat_env.draw("hs", seed=1), Allocation([4, 2, 6, 2, 4, 4])).nqu, 4)
        0.1487
    """
    if not isinstance(scheduler, str) or scheduler not in SCHEDULERS:
        raise checks.unknown("scheduler", scheduler, SCHEDULERS)
    users, in_force, costs = snapshot_arrays(snapshot, with_rates=False)
    chosen = allocation_arrays(snapshot, allocation)
    system = system_arrays(snapshot.system)
    count = len(snapshot.cell)
    outcome = new_outcome(count)
    metrics = np.empty(1, METRICS_TYPE)
    scratch = _scratch_for(count, system)
    assigned = False
    if allocation.carrier is not None:
        outcome.carrier[:] = allocation.carrier
        assigned = True

    decision = (costs, users, chosen, in_force)
    call(score_allocation, system, *decision, assigned, outcome, metrics, scratch)
    if scheduler == "sinr" and system.interference and not assigned:
        most_users = int(np.bincount(chosen.serving_beam).max())
        sinr_scratch = new_sinr_scratch(most_users, int(chosen.carriers.max()))
        call(reschedule, system, *decision, outcome.carrier, scratch, sinr_scratch)
        assigned = True
        call(score_allocation, system, *decision, assigned, outcome, metrics, scratch)

    return _outcome_of(metrics, outcome, chosen)


def _scratch_for(users: int, system: SystemArrays) -> SchedulingScratch:
    """Return working memory. A small one takes longer to allocate than to use, so it is kept."""
    if users > _MOST_USERS_OF_KEPT_SCRATCH:
        return new_scheduling_scratch(users, system.beams, system.carriers)
    return _kept_scratch(threading.get_ident(), users, system.beams, system.carriers)


@functools.lru_cache(maxsize=16)
def _kept_scratch(thread: int, users: int, beams: int, carriers: int) -> SchedulingScratch:
    """Return the same memory each time, but never to two threads."""
    return new_scheduling_scratch(users, beams, carriers)


def _outcome_of(metrics: RecordArray, users: OutcomeArrays, chosen: AllocationArrays) -> Outcome:
    """Copy the scorer's results. The constructor, which also serves pickles, is twice as slow."""
    outcome = object.__new__(Outcome)
    fields = vars(outcome)
    fields.update(_EMPTY_FIELDS)
    fields.update(zip(METRICS, metrics.item(), strict=True))
    fields["handovers"] = int(fields["handovers"])
    fields["carrier_changes"] = int(fields["carrier_changes"])
    for arrays in (users, chosen):
        fields.update(zip(arrays._fields, map(checks.frozen, arrays), strict=True))
    return outcome
