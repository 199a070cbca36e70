"""The problems that `peers.py` gives to SCIP, in its own interface, which starts fastest."""

import math

import numpy as np
from pyscipopt import Expr, Model, Variable, log, quicksum
from pyscipopt.scip import Solution

from baselines.policies.paper.convex import within_limits
from sat_env import Allocation, Outcome, Snapshot, System


def _solve(
    model: Model, unmet: list[Expr], target: float, limit_s: float, start: Solution | None = None
) -> None:
    """Minimise the sum of the squares of `unmet`, until it is down to `target`.

    `start` is a solution with a value for each variable so far.
    """
    squares = []
    for lack in unmet:
        short = model.addVar()
        square = model.addVar()
        model.addCons(short >= lack)
        model.addCons(square >= short * short)
        squares.append(square)
        if start is not None:
            start[short] = max(start[lack], 0.0)
            start[square] = start[short] ** 2
    if start is not None:
        model.addSol(start)
    model.setObjective(quicksum(squares))
    model.hideOutput()
    model.setParams({"timing/clocktype": 1, "limits/time": limit_s, "limits/primal": target})
    model.optimize()


def match_schedule(
    snapshot: Snapshot, outcome: Outcome, nqu_slack: float, limit_s: float
) -> list[bool]:
    """Schedule each beam as the paper does; say for each whether SCIP matched `outcome` in time."""
    system = snapshot.system
    serving = outcome.serving_beam
    unit = snapshot.demand_mbps.max()
    gain = _gains(system, outcome)
    snr = np.where(serving == snapshot.cell, snapshot.snr, snapshot.neighbour_snr)
    link = system.rate_mbps(snr * gain[system.beam_amplifier[serving]]) / unit
    demand = snapshot.demand_mbps / unit
    rate = outcome.rate_mbps / unit
    reached = []
    for beam in np.intersect1d(np.flatnonzero(outcome.carriers), serving):
        model = Model()
        users = np.flatnonzero(serving == beam)
        shares = [[model.addVar(ub=1) for _ in range(outcome.carriers[beam])] for _ in users]
        for of_user in shares:
            active = [model.addVar(vtype="B") for _ in of_user]
            model.addCons(quicksum(active) <= 1)
            for share, allowed in zip(of_user, active, strict=True):
                model.addCons(share <= allowed)
        for on_carrier in zip(*shares, strict=True):
            model.addCons(quicksum(on_carrier) <= 1)
        unmet = [demand[n] - link[n] * quicksum(shares[i]) for i, n in enumerate(users)]
        target = float(((demand - rate) ** 2 + nqu_slack * demand**2)[users].sum())
        _solve(model, unmet, target, limit_s)
        reached.append(model.getPrimalbound() <= target)
    return reached


def _gains(system: System, outcome: Outcome) -> np.ndarray:
    """Return each amplifier's carrier power over the uniform one."""
    fed = np.bincount(system.beam_amplifier, outcome.carriers)
    return np.asarray(outcome.amplifier_power_w / np.maximum(fed, 1) / system.carrier_power_w)


def whole(
    snapshot: Snapshot, first: Outcome, target_nqu: float, limit_s: float
) -> tuple[Allocation | None, str]:
    """Choose carriers, power and mapping together, with Shannon's rates; also return SCIP's status.

    To ease SCIP's task, it starts from the solution `first`, and a beam's carriers are pooled. The
    scorer then puts users on carriers.
    """
    system = snapshot.system
    amplifier = system.beam_amplifier
    unit = snapshot.demand_mbps.max()
    most = system.max_amplifier_power_w / system.carrier_power_w
    first_gain = _gains(system, first)
    model = Model()
    start = model.createOrigSol()

    def variable(value: float, upper: float, vtype: str = "C") -> Variable:
        """Add a variable from 0 to `upper`, which has this value in the starting solution."""
        new = model.addVar(vtype=vtype, ub=upper)
        start[new] = value
        return new

    carriers = [variable(count, system.carriers, "I") for count in first.carriers]
    gain = [variable(value, most) for value in first_gain]
    # In uniform carrier powers.
    power = [variable(watts / system.carrier_power_w, most) for watts in first.amplifier_power_w]
    for a, b in system.conflicts:
        model.addCons(carriers[a] + carriers[b] <= system.carriers)
    for j, used in enumerate(power):
        fed = quicksum(carriers[b] for b in np.flatnonzero(amplifier == j))
        model.addCons(used >= gain[j] * fed)
    model.addCons(quicksum(power) <= system.total_power_w / system.carrier_power_w)

    time_used: list[list[Variable]] = [[] for _ in amplifier]

    def offered(n: int, beam: int, snr: float, allowed: Expr | int) -> Expr:
        share = variable(first.time_share[n] * (first.serving_beam[n] == beam), 1)
        nats = variable(math.log1p(snr * first_gain[amplifier[beam]]), math.log1p(most * snr))
        model.addCons(share <= allowed)
        model.addCons(nats <= log(1 + snr * gain[amplifier[beam]]))
        time_used[beam].append(share)
        return system.carrier_mhz / math.log(2) / unit * share * nats

    first_moved = (first.serving_beam != snapshot.cell).astype(float)
    eligible = np.flatnonzero(snapshot.neighbour >= 0).tolist()
    moved = {n: variable(first_moved[n], 1, "B") for n in eligible}
    unmet = []
    for n, demand in enumerate(snapshot.demand_mbps / unit):
        rate = offered(n, snapshot.cell[n], snapshot.snr[n], 1 - moved.get(n, 0))
        if n in moved:
            rate += offered(n, snapshot.neighbour[n], snapshot.neighbour_snr[n], moved[n])
        unmet.append(demand - rate)
    for shares, held in zip(time_used, carriers, strict=True):
        model.addCons(quicksum(shares) <= held)
    target = target_nqu * float(np.square(snapshot.demand_mbps / unit).sum())
    _solve(model, unmet, target, limit_s, start)
    if not model.getNSols():
        return None, model.getStatus()

    plan = np.round([model.getVal(count) for count in carriers])
    serving = snapshot.cell.copy()
    crossing = [n for n, chosen in moved.items() if model.getVal(chosen) > 0.5]
    serving[crossing] = snapshot.neighbour[crossing]
    gains = np.array([model.getVal(of_amplifier) for of_amplifier in gain])
    power_w = within_limits(system, gains * np.bincount(amplifier, plan) * system.carrier_power_w)
    return Allocation(plan.astype(int), power_w, serving), model.getStatus()
