"""Descend in real numbers, round the carriers a few at a time, and then settle the users."""

import math

import numpy as np

from baselines.policies.coverage.links import LinkTable, shared_links
from baselines.policies.coverage.search.descent import Descent, descend, new_descent, spend_budget
from baselines.policies.coverage.search.handovers import fixed_plan, try_moves
from baselines.policies.coverage.search.problem import (
    CoverageProblem,
    RelaxedSolution,
    even_start,
    problem_of,
)
from sat_env import Allocation, Snapshot, System
from sat_env.seam.model import BoolArray, FloatArray, geometry_of, parts_of, system_arrays

P = dict(n0=100, s0=0.08, s1=0.02, rounds=10, n1=15, s2=0.03, s3=0.015, n2=40, moves=1.0, passes=2)
LOG = {}

def optimise(snapshot, payload, switching=0.0, pooled=False):
    system, parts = snapshot.system, parts_of(payload)
    problem = problem_of(snapshot, payload, switching, blind=pooled)
    solution = even_start(problem, "carriers" in parts)
    descent = new_descent(problem, solution)
    D=snapshot.demand_mbps@snapshot.demand_mbps
    LOG['relaxed']=descend(problem, solution, descent, P['n0'], P['s0'], P['s1'])/D
    for left in range(P['rounds'], 0, -1):
        _round_some(system, problem, solution, 1 / left)
        descend(problem, solution, descent, P['n1'], P['s2'], P['s3'])
    LOG['rounded']=descend(problem, solution, descent, P['n2'], P['s3'], 0.001)/D
    carriers = solution.carriers.astype(np.int64)
    fed = geometry_of(system).by_amplifier(carriers)
    power = solution.power * (fed > 0) if problem.flexible_power else fed
    used = _whole_users(problem.links, solution.weight)
    plan = fixed_plan(system_arrays(system), problem.links, carriers, (power / np.maximum(fed, 1))[problem.amplifier])
    cost=np.empty(system.beams)
    shared=shared_links(problem.links); c=descent.slopes.by_weight
    moves=shared[np.argsort(abs(c[shared]-c[problem.links.twin[shared]]),kind="stable")][:int(P['moves']*len(shared))]
    try_moves(problem, plan, moves[:0], used, cost); LOG['whole']=cost.sum()/D
    try_moves(problem, plan, np.tile(moves,P['passes']), used, cost); LOG['moved']=cost.sum()/D
    serving_beam = np.empty(len(snapshot.cell), np.int64)
    serving_beam[problem.links.user[used]] = problem.links.beam[used]
    return Allocation(
        carriers,
        power * system.carrier_power_w if "power" in parts else None,
        serving_beam if "mapping" in parts else None,
    )


def _round_some(
    system: System, problem: CoverageProblem, solution: RelaxedSolution, share: float
) -> None:
    """Fix a share of the beams that are still free: those nearest to a whole number of carriers.

    Each lowers its rivals' limits, so the last one leaves a feasible plan.
    """
    carriers, least, most = solution.carriers, solution.least, solution.most
    free, rivals = np.flatnonzero(least < most), geometry_of(system).rivals
    order = free[np.argsort(abs(carriers[free] - carriers[free].round()), kind="stable")]
    spare = np.inf if problem.flexible_power else round(problem.budget) - least.sum()
    for b in order[: math.ceil(share * len(free))].tolist():
        whole = min(round(carriers[b]), most[b], spare)
        most[rivals[b]] = np.minimum(most[rivals[b]], problem.band - whole)
        least[b] = most[b] = whole
        spare -= whole
    carriers.clip(least, most, out=carriers)


def _whole_users(links: LinkTable, weight: FloatArray) -> BoolArray:
    """Say which link each user takes. Each boundary passes on what rounding leaves over."""
    shared, used = shared_links(links), np.ones(len(weight), np.bool_)
    shared = shared[np.lexsort((weight[shared], links.beam[links.twin[shared]], links.beam[shared]))]
    used[shared] = np.diff(np.floor(weight[shared].cumsum() + 0.5), prepend=0) > 0
    used[links.twin[shared]] = ~used[shared]
    return used


def search_few_users(snapshot, payload):
    return []
