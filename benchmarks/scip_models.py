"""The problems that `peers.py` gives to SCIP, in its own interface, which starts fastest."""

import math
from typing import Any

import numpy as np
from pyscipopt import Model, log, quicksum

from baselines.policies.paper.cell_model import within_limits
from sat_env import Allocation, Outcome, Snapshot


def _solve(model: Any, unmet: list[Any], target: float, limit_s: float) -> None:
    """Minimise the sum of the squares of `unmet`, until it is down to `target`."""
    squares = []
    for lack in unmet:
        short, square = model.addVar(), model.addVar()
        model.addCons(short >= lack)
        model.addCons(square >= short * short)
        squares.append(square)
    model.setObjective(quicksum(squares))
    model.hideOutput()
    model.setParams({"timing/clocktype": 1, "limits/time": limit_s, "limits/primal": target})
    model.optimize()


def match_schedule(
    snapshot: Snapshot, outcome: Outcome, nqu_slack: float, limit_s: float
) -> list[bool]:
    """Schedule each beam as the paper does; say for each whether SCIP matched `outcome` in time."""
    system, serving, unit = snapshot.system, outcome.serving_beam, snapshot.demand_mbps.max()
    fed = np.bincount(system.beam_amplifier, outcome.carriers)
    gain = outcome.amplifier_power_w / np.maximum(fed, 1) / system.carrier_power_w
    snr = np.where(serving == snapshot.cell, snapshot.snr, snapshot.neighbour_snr)
    link = system.rate_mbps(snr * gain[system.beam_amplifier[serving]]) / unit
    demand, rate, reached = snapshot.demand_mbps / unit, outcome.rate_mbps / unit, []
    for beam in np.intersect1d(np.flatnonzero(outcome.carriers), serving):
        model, users = Model(), np.flatnonzero(serving == beam)
        shares = [[model.addVar(ub=1) for _ in range(outcome.carriers[beam])] for _ in users]
        for own in shares:
            active = [model.addVar(vtype="B") for _ in own]
            model.addCons(quicksum(active) <= 1)
            for share, allowed in zip(own, active, strict=True):
                model.addCons(share <= allowed)
        for on_carrier in zip(*shares, strict=True):
            model.addCons(quicksum(on_carrier) <= 1)
        unmet = [demand[n] - link[n] * quicksum(own) for n, own in zip(users, shares, strict=True)]
        target = float(((demand - rate) ** 2 + nqu_slack * demand**2)[users].sum())
        _solve(model, unmet, target, limit_s)
        reached.append(model.getPrimalbound() <= target)
    return reached


def whole(snapshot: Snapshot, target_nqu: float, limit_s: float) -> tuple[Allocation | None, str]:
    """Choose carriers, power and mapping together, with Shannon's rates; also return SCIP's status.

    To ease SCIP's task, a beam's carriers are pooled. The scorer then puts users on carriers.
    """
    system, model, unit = snapshot.system, Model(), snapshot.demand_mbps.max()
    amplifier, most = system.beam_amplifier, system.max_amplifier_power_w / system.carrier_power_w
    carriers = [model.addVar(vtype="I", ub=system.carriers) for _ in amplifier]
    gain = [model.addVar(ub=most) for _ in range(system.amplifiers)]
    power = [model.addVar(ub=most) for _ in gain]  # in uniform carrier powers
    for a, b in system.conflicts:
        model.addCons(carriers[a] + carriers[b] <= system.carriers)
    for j, used in enumerate(power):
        fed = quicksum(carriers[b] for b in np.flatnonzero(amplifier == j))
        model.addCons(used >= gain[j] * fed)
    model.addCons(quicksum(power) <= system.total_power_w / system.carrier_power_w)

    time_used: list[list[Any]] = [[] for _ in amplifier]

    def offered(beam: int, snr: float, allowed: Any) -> Any:
        share, nats = model.addVar(ub=1), model.addVar(ub=math.log1p(most * snr))
        model.addCons(share <= allowed)
        model.addCons(nats <= log(1 + snr * gain[amplifier[beam]]))
        time_used[beam].append(share)
        return system.carrier_mhz / math.log(2) / unit * share * nats

    moved = {int(n): model.addVar(vtype="B") for n in np.flatnonzero(snapshot.neighbour >= 0)}
    unmet = []
    for n, demand in enumerate(snapshot.demand_mbps / unit):
        rate = offered(snapshot.cell[n], snapshot.snr[n], 1 - moved.get(n, 0))
        if n in moved:
            rate += offered(snapshot.neighbour[n], snapshot.neighbour_snr[n], moved[n])
        unmet.append(demand - rate)
    for shares, held in zip(time_used, carriers, strict=True):
        model.addCons(quicksum(shares) <= held)
    _solve(model, unmet, target_nqu * float(np.square(snapshot.demand_mbps / unit).sum()), limit_s)
    if not model.getNSols():
        return None, model.getStatus()

    plan, serving = np.round([model.getVal(each) for each in carriers]), snapshot.cell.copy()
    crossing = [n for n, chosen in moved.items() if model.getVal(chosen) > 0.5]
    serving[crossing] = snapshot.neighbour[crossing]
    gains = np.array([model.getVal(each) for each in gain])
    power_w = within_limits(system, gains * np.bincount(amplifier, plan) * system.carrier_power_w)
    return Allocation(plan.astype(int), power_w, serving), model.getStatus()
