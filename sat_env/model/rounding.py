"""Round a heuristic's real-valued wishes to a feasible allocation."""

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import NONE, FloatArray, IntArray
from sat_env.kernels.layout.carriers import feasible_plan
from sat_env.kernels.row import nearest_plan
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.constraints import POWER_TOLERANCE
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, geometry_of


def nearest_feasible(
    snapshot: Snapshot,
    carriers: ArrayLike,
    amplifier_power_w: ArrayLike | None = None,
    serving_beam: ArrayLike | None = None,
) -> Allocation:
    """Round wishes, which may be any finite numbers, to an allocation that `score` accepts.

    A feasible wish comes back unchanged. Otherwise each part is repaired by itself, without a look
    at the score. Carriers and power follow the rules by which the environments decode an action:

    - Each beam's carriers are clipped to between 0 and the whole band. On a row, the plan is the
      feasible one with the least squared distance from those numbers. On a layout, it is those
      numbers rounded, if that is feasible. If not, conflicting beams share the excess, and then
      get carriers back while any fit, the furthest below its wish first. That plan is near, but
      not always the nearest.
    - Each amplifier's power is clipped to between 0 and its limit. If the sum is then above the
      budget, all are scaled down by one factor.
    - Each user's beam is rounded to a whole number. If that beam may not serve the user, its own
      cell does.

    Args:
        snapshot: The users, and through them the system.
        carriers: (K,) How many carriers each beam should have.
        amplifier_power_w: (A,) Each amplifier's power in watts. None gives every carrier the
            uniform carrier power, and the plan then has no more carriers than the budget can power.
        serving_beam: (N,) The beam that should serve each user. None serves all from their cells.

    Raises:
        ValueError: If a wish has the wrong shape, or is NaN or infinite.

    Example:
        >>> import sat_env
        >>> wishes = [3.2, 3.9, 7.5, 2.0, 4.4, -1.0]
        >>> nearest_feasible(sat_env.draw("hs", seed=0), wishes).carriers
        array([3, 2, 6, 2, 4, 0])
    """
    system = checks.instance("snapshot", snapshot, Snapshot).system
    wished_carriers = _checked("carriers", carriers, system.beams, "beams")
    plan = _feasible_carriers(system, wished_carriers, uniform_power=amplifier_power_w is None)
    if amplifier_power_w is not None:
        wished_w = _checked("amplifier_power_w", amplifier_power_w, system.amplifiers, "amplifiers")
        amplifier_power_w = _feasible_power_w(system, wished_w)
    if serving_beam is not None:
        wished_beam = _checked("serving_beam", serving_beam, len(snapshot.cell), "users")
        serving_beam = _feasible_mapping(snapshot, wished_beam)
    return Allocation(plan, amplifier_power_w, serving_beam)


def _checked(name: str, values: ArrayLike, count: int, things: str) -> FloatArray:
    wishes = checks.floats(name, values)
    if len(wishes) != count:
        raise ValueError(f"{name} has {len(wishes)} entries, but there are {count} {things}")
    return wishes


def _feasible_carriers(system: System, wishes: FloatArray, uniform_power: bool) -> IntArray:
    beams = system.beams
    band = system.carriers
    wanted = np.clip(wishes, 0, band)
    plan = np.empty(beams, np.int64)
    if system.layout is None:
        nearest_plan(wanted, band, plan, np.empty((beams, band + 1)))
        return plan
    rivals = geometry_of(system).rivals.astype(np.uint32)
    most_in_all = beams * (system.carriers_per_colour if uniform_power else band)
    scratch = (np.empty(beams), np.empty(beams, np.uint32))
    feasible_plan(wanted, rivals, band, most_in_all, plan, *scratch)
    return plan


def _feasible_power_w(system: System, wishes_w: FloatArray) -> FloatArray:
    # What is within the scorer's tolerance is feasible, and so must stay as it is.
    limit_w = system.max_amplifier_power_w
    above_limit = wishes_w > limit_w * (1 + POWER_TOLERANCE)
    power_w = np.where(above_limit, limit_w, np.maximum(wishes_w, 0))
    if power_w.sum() > system.total_power_w * (1 + POWER_TOLERANCE):
        power_w *= system.total_power_w / power_w.sum()
    return power_w


def _feasible_mapping(snapshot: Snapshot, wishes: FloatArray) -> IntArray:
    by_neighbour = (np.round(wishes) == snapshot.neighbour) & (snapshot.neighbour != NONE)
    return np.where(by_neighbour, snapshot.neighbour, snapshot.cell)
