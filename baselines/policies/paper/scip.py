"""The paper's second step as the paper solves it: one mixed-binary program for each beam.

The program puts each of a beam's users on at most one carrier, and gives it a share of that
carrier's time, to minimise sum((demand - share rate)²). SCIP solves it.
"""

import time
import warnings
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from sat_env import Allocation, Snapshot
from sat_env.seam.kernels import power_gains
from sat_env.seam.model import NONE, FloatArray, IntArray, allocation_arrays, checks, system_arrays


@dataclass(frozen=True)
class SolverReport:
    """How SCIP ended on one beam, by its own account: cvxpy calls a time-out nearly optimal."""

    beam: int
    status: str
    gap: float
    seconds: float


def schedule(
    snapshot: Snapshot, allocation: Allocation, time_limit_s: float = 10.0
) -> tuple[Allocation, list[SolverReport]]:
    """Return the allocation with SCIP's choice of carrier for each user.

    The time limit is for each beam. `score` then finds the best time shares for that choice.
    """
    checks.number("time_limit_s", time_limit_s, 1e-9)
    system = snapshot.system
    chosen = allocation_arrays(snapshot, allocation)
    gain = np.empty(system.beams)
    power_gains(system_arrays(system), chosen, gain)
    snr = np.where(chosen.serving_beam == snapshot.cell, snapshot.snr, snapshot.neighbour_snr)
    link_mbps = system.rate_mbps(snr * gain[chosen.serving_beam])
    carrier = np.full(len(snr), NONE)
    reports = []
    for beam in np.flatnonzero(chosen.carriers).tolist():
        users = np.flatnonzero((chosen.serving_beam == beam) & (snapshot.demand_mbps > 0))
        if len(users):
            carrier[users], report = _solve_beam(
                beam,
                snapshot.demand_mbps[users],
                link_mbps[users],
                chosen.carriers[beam],
                time_limit_s,
            )
            reports.append(report)
    return replace(allocation, carrier=carrier), reports


def _solve_beam(
    beam: int, demand_mbps: FloatArray, link_mbps: FloatArray, carriers: int, time_limit_s: float
) -> tuple[IntArray, SolverReport]:
    """Return each user's carrier, or `NONE` if it gets none, and how SCIP ended."""
    started = time.perf_counter()
    unit_mbps = demand_mbps.max()
    share = cp.Variable((len(demand_mbps), carriers), nonneg=True)
    active = cp.Variable(share.shape, boolean=True)
    offered = cp.multiply(link_mbps / unit_mbps, cp.sum(share, axis=1))
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(demand_mbps / unit_mbps - offered)),
        [cp.sum(share, axis=0) <= 1, cp.sum(active, axis=1) <= 1, share <= active],
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.SCIP, scip_params={"limits/time": min(time_limit_s, 1e20)})
    except cp.SolverError:
        raise RuntimeError(
            f"SCIP found no schedule for beam {beam} within {time_limit_s:g} s; allow it longer"
        ) from None
    model = problem.solver_stats.extra_stats["model"]
    gap = np.inf if model.isInfinity(model.getGap()) else model.getGap()
    report = SolverReport(beam, model.getStatus(), gap, time.perf_counter() - started)
    has_carrier = active.value.max(axis=1) > 0.5
    return np.where(has_carrier, active.value.argmax(axis=1), NONE), report
