"""Run a list of a batch's slots. The single environment is a batch of one."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.agent.actions import Layout, decode_row
from sat_env.kernels.agent.observations import View, observe_row
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.records import (
    BoolArray,
    FloatArray,
    Motion,
    Physics,
    Plan,
    Process,
    Scratch,
    Service,
    SingleArray,
    Source,
    Users,
)
from sat_env.kernels.scheduling.scoring import score_row
from sat_env.kernels.traffic.drawing import begin_episode
from sat_env.kernels.traffic.moving import advance_episode


class Rules(NamedTuple):
    """All that a batch's slots have in common."""

    physics: Physics
    source: Source
    motion: Motion
    layout: Layout
    view: View


class State(NamedTuple):
    process: Process
    users: Users
    in_force: Plan


class Work(NamedTuple):
    """One thread's own memory."""

    plan: Plan
    service: Service
    scratch: Scratch


class Orders(NamedTuple):
    """What to do with each slot, and where the results go."""

    acting: BoolArray
    beginning: BoolArray
    actions: FloatArray
    metrics: FloatArray
    reached: SingleArray  # the observation after acting
    begun: SingleArray  # the observation after beginning


@inlined
def _slot(state: State, i: int) -> State:
    p, u, f = state
    return State(
        Process(p[0][i], p[1][i], p[2][i], p[3][i], p[4][i], p[5][i], p[6][i]),
        Users(u[0][i], u[1][i], u[2][i], u[3][i], u[4][i], u[5][i], u[6][i], u[7][i], u[8][i]),
        Plan(f[0][i], f[1][i], f[2][i]),
    )


@kernel
def run_slots(rules: Rules, state: State, orders: Orders, work: Work, start: int, end: int) -> None:
    """Act in some slots, then begin a new episode in some, while each slot is in the cache."""
    physics, source, motion, layout, view = rules
    plan, service, scratch = work
    for i in range(start, end):
        process, users, in_force = _slot(state, i)
        if orders.acting[i]:
            action, metrics = orders.actions[i], orders.metrics[i]
            decode_row(physics, motion.costs, layout, users, in_force, action, plan, scratch)
            assigned = bool(np.False_)  # a literal would compile the scorer a second time
            score_row(
                physics, motion.costs, users, plan, in_force, assigned, service, metrics, scratch
            )
            if layout.keep:
                advance_episode(physics, source, motion, process, users, plan, in_force, scratch)
                observe_row(physics, view, users, in_force, orders.reached[i], scratch)
        if orders.beginning[i]:
            begin_episode(physics, source, motion, process, users, in_force, scratch)
            observe_row(physics, view, users, in_force, orders.begun[i], scratch)
