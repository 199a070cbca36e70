"""The spaces of an environment, and the translation between them and the model's values."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sat_env.envs.plans import full_plans
from sat_env.kernels.agent import observations as features
from sat_env.kernels.agent.actions import Layout, decode_row
from sat_env.kernels.records import NONE, FloatArray, Plan, SingleArray, new_plan, new_scratch
from sat_env.model import checks
from sat_env.model.allocation import Allocation, feasible_plan, freedom_used, parts_of
from sat_env.model.link import physics_of
from sat_env.model.snapshot import Snapshot, unpack
from sat_env.model.system import System

CONTROLS = ("beam", "user", "plan")


def features_of(dynamic: bool) -> tuple[int, int]:
    """Return how many features each beam has, and each user under `control="user"`."""
    return (
        features.BEAM_FEATURES + dynamic * features.BEAM_FEATURES_IN_FORCE,
        features.USER_FEATURES + dynamic * features.USER_FEATURES_IN_FORCE,
    )


class Interface:
    """How an agent sees a system and acts on it. It has no state."""

    def __init__(
        self,
        system: System,
        payload: str = "joint",
        control: str = "beam",
        dynamic: bool = False,
        users: int | None = None,
    ) -> None:
        parts = parts_of(payload)
        if control not in CONTROLS:
            raise checks.unknown("control", control, CONTROLS)
        if control == "plan" and payload != "bw":
            raise ValueError(f"control='plan' needs payload='bw', not {payload!r}")
        self.system, self.payload, self.control, self.dynamic = system, payload, control, dynamic
        self.users = system.users if users is None else users
        by_user = control == "user"
        self.layout = Layout(
            carriers=system.beams * ("carriers" in parts),
            power=system.amplifiers * ("power" in parts),
            transfers=(system.beams - 1) * ("mapping" in parts and not by_user),
            users=self.users * ("mapping" in parts and by_user),
            keep=int(dynamic),
        )
        beam_features, user_features = features_of(dynamic)
        self.view = features.View(
            beam_features,
            by_user * user_features,
            peak_mbps=system.carrier_mhz * math.log2(1 + system.peak_snr),
            user_mbps=system.mean_demand_mbps or 1.0,
        )
        beam_part = np.zeros(system.beams * self.view.beam_features, np.float32)
        user_part = np.full(self.users * self.view.user_features, -1, np.float32)
        low = np.concatenate([beam_part, user_part])
        self.observation_space = spaces.Box(low, np.full_like(low, features.LARGEST_FEATURE))
        self.action_space: spaces.Space[Any]
        if control == "plan":
            self._plans = full_plans(system.beams, system.carriers)
            self.action_space = spaces.Discrete(len(self._plans) + dynamic)
        else:
            self.action_space = spaces.Box(-1, 1, (sum(self.layout),), np.float32)

    def check(self, snapshot: Snapshot) -> None:
        """Refuse a snapshot that these spaces do not describe."""
        theirs, ours = checks.instance("snapshot", snapshot, Snapshot).system, self.system
        if theirs != ours:
            differences = ", ".join(
                f"{name} is {getattr(theirs, name)!r}, not {getattr(ours, name)!r}"
                for name in checks.differing_fields(theirs, ours)
            )
            raise ValueError(f"the snapshot is of another system: {differences}")
        if self.control == "user" and len(snapshot.cell) != self.users:
            raise ValueError(
                f"control='user' is set up for {self.users} users, but the snapshot has "
                f"{len(snapshot.cell)}; use System(users={len(snapshot.cell)}) or control='beam'"
            )

    def observe(self, snapshot: Snapshot) -> SingleArray:
        self.check(snapshot)
        users, in_force, _ = unpack(snapshot)
        observation = np.empty(self.observation_space.shape, np.float32)
        scratch = new_scratch(len(users.cell), self.system.beams, self.system.carriers)
        physics = physics_of(self.system)
        features.observe_row(physics, self.view, users, in_force, observation, scratch)
        return observation

    def normalise(self, action: ArrayLike, *batch: int) -> FloatArray:
        """Check an action, or a batch of them, and return it clipped, in the kernels' layout."""
        try:
            values = np.asarray(action, np.float64)
        except (TypeError, ValueError):
            raise TypeError(
                f"an action must be numbers, not {type(action).__name__}; "
                "env.unwrapped.encode turns an Allocation into an action"
            ) from None
        shape = (*batch, *(self.action_space.shape or ()))
        if values.shape != shape:
            raise ValueError(
                f"the action must have shape {shape} for payload={self.payload!r} and "
                f"control={self.control!r}, not {values.shape}"
            )
        checks.require("action", values, np.isfinite(values), "finite, without NaN")
        if self.control != "plan":
            return np.minimum(np.maximum(values, -1.0), 1.0, order="C")
        checks.require("action", values, values == np.round(values), "a whole number")
        index = np.clip(values, 0, len(self._plans) - 1 + self.dynamic).astype(np.int64)
        keep = index == len(self._plans)
        carriers = self._plans[np.where(keep, 0, index)] / self.system.carriers_per_colour - 1
        return np.concatenate([carriers, keep[..., None]], axis=-1) if self.dynamic else carriers

    def decode(self, snapshot: Snapshot, action: ArrayLike) -> Allocation:
        self.check(snapshot)
        system, (users, in_force, costs) = self.system, unpack(snapshot)
        plan = new_plan(len(users.cell), system.beams)
        scratch = new_scratch(len(users.cell), system.beams, system.carriers)
        values = self.normalise(action)
        decode_row(physics_of(system), costs, self.layout, users, in_force, values, plan, scratch)
        return Allocation(*plan)

    def encode(self, snapshot: Snapshot, allocation: Allocation) -> Any:
        self.check(snapshot)
        if extra := freedom_used(snapshot, allocation) - parts_of(self.payload):
            raise ValueError(
                f"the allocation changes the {' and '.join(sorted(extra))}, which "
                f"payload={self.payload!r} fixes; use payload='joint'"
            )
        plan = feasible_plan(snapshot, allocation)
        keep = self.dynamic and _changes_nothing(snapshot, plan)
        if self.control == "plan":
            covering = (self._plans >= plan.carriers).all(axis=1)
            return np.int64(len(self._plans) if keep else covering.argmax())
        moved = plan.serving_beam != snapshot.cell
        parts = (
            plan.carriers / self.system.carriers_per_colour - 1,
            _encode_power(self.system, plan.amplifier_power_w),
            _encode_transfers(snapshot, moved),
            np.where(moved, 1, -1),
            [1 if keep else -1],
        )
        action = np.concatenate([p for p, size in zip(parts, self.layout, strict=True) if size])
        return np.clip(action, -1, 1).astype(np.float32)


def _changes_nothing(snapshot: Snapshot, plan: Plan) -> bool:
    if snapshot.in_force is None:
        return False
    return all(map(np.array_equal, plan, feasible_plan(snapshot, snapshot.in_force.allocation)))


def _encode_power(system: System, power_w: FloatArray) -> FloatArray:
    even_w = system.total_power_w / system.amplifiers
    headroom_w = max(system.max_amplifier_power_w - even_w, 1e-12)
    return (power_w - even_w) / np.where(power_w > even_w, headroom_w, even_w)


def _encode_transfers(snapshot: Snapshot, moved: np.ndarray) -> FloatArray:
    """Return, for each boundary, the net number of users moved over the number that could be."""
    cell, neighbour = snapshot.cell, snapshot.neighbour
    boundary = np.minimum(cell, neighbour)
    rightwards, leftwards = neighbour > cell, (neighbour < cell) & (neighbour != NONE)

    def count(which: np.ndarray) -> np.ndarray:
        return np.bincount(boundary[which], minlength=snapshot.system.beams - 1)

    net = count(moved & rightwards) - count(moved & leftwards)
    return np.asarray(net / np.maximum(np.where(net > 0, count(rightwards), count(leftwards)), 1))
