"""The spaces of an environment, and the translation between them and the model's values."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sat_env.envs.allocation.carrier_plans import full_plans
from sat_env.envs.allocation.custom_observation import observed, space_of
from sat_env.envs.graph import BeamGraph, graph_arrays
from sat_env.kernels import actions, observations, step
from sat_env.kernels import row as on_row
from sat_env.kernels.arrays import (
    NONE,
    AllocationArrays,
    FloatArray,
    SingleArray,
    SnapshotArrays,
    SwitchingCosts,
    new_allocation,
)
from sat_env.kernels.layout import observations as on_graph
from sat_env.model import checks
from sat_env.model.allocation import Allocation, parts_of
from sat_env.model.constraints import allocation_arrays, freedom_used
from sat_env.model.plugins.user_function import UserFunction
from sat_env.model.snapshot import Snapshot, snapshot_arrays
from sat_env.model.system import System, differences, geometry_of, system_arrays

CONTROLS = ("beam", "user", "plan")

_Compiled = tuple[SnapshotArrays, AllocationArrays, SwitchingCosts]


class Interface:
    """How an agent sees a system and acts on it: the spaces, `observe`, `decode` and `encode`.

    With `grid`, they are those of `BeamGrid-v0`, which takes any system. Otherwise they are those
    of `BeamRow-v0`. A user's `observation` function comes with the `shape` of its values.
    """

    observation: UserFunction | None = None  # for pickles from before there was one

    def __init__(
        self,
        system: System,
        payload: str = "joint",
        control: str = "beam",
        dynamic: bool = False,
        users: int | None = None,
        grid: bool = False,
        observation: UserFunction | None = None,
        shape: tuple[int, ...] = (),
    ) -> None:
        parts = parts_of(payload)
        if control not in CONTROLS:
            raise checks.unknown("control", control, CONTROLS)
        if system.layout is not None and not grid:
            name = "BeamGridDynamic-v0" if dynamic else "BeamGrid-v0"
            raise ValueError(f"the system has a layout, not a row of beams, so it needs {name}")
        if control == "plan" and grid:
            raise ValueError("control='plan' lists the plans of a row; use 'beam' or 'user'")
        if control == "plan" and payload != "bw":
            raise ValueError(f"control='plan' needs payload='bw', not {payload!r}")
        self.system, self.payload, self.control, self.dynamic = system, payload, control, dynamic
        self.users = system.users if users is None else users
        self.grid, geometry, by_user = grid, geometry_of(system), control == "user"
        self.graph_arrays = graph_arrays(system) if grid else None
        self.sizes = actions.ActionSizes(
            carriers=system.beams * ("carriers" in parts),
            power=system.amplifiers * ("power" in parts),
            transfers=len(geometry.boundaries) * ("mapping" in parts and not by_user),
            users=self.users * ("mapping" in parts and by_user),
            keep=int(dynamic),
        )
        beam_features, boundary_features = (on_graph if grid else on_row).features_of(dynamic)
        self.form = observations.ObservationFormat(
            beam_features,
            boundary_features,
            by_user * observations.user_features_of(dynamic),
            peak_mbps=system.carrier_mhz * math.log2(1 + system.peak_snr),
            user_mbps=system.mean_demand_mbps or 1.0,
        )
        size = system.beams * beam_features + len(geometry.boundaries) * boundary_features
        beam_part = np.zeros(size, np.float32)
        user_part = np.full(self.users * self.form.user_features, -1, np.float32)
        low = np.concatenate([beam_part, user_part])
        self.observation_space = spaces.Box(low, np.full_like(low, observations.LARGEST_FEATURE))
        if observation is not None:
            self.observation, self.observation_space = observation, space_of(shape)
        self.action_space: spaces.Space[Any]
        if control == "plan":
            self._plans = full_plans(system.beams, system.carriers)
            self.action_space = spaces.Discrete(len(self._plans) + dynamic)
        else:
            self.action_space = spaces.Box(-1, 1, (sum(self.sizes),), np.float32)

    def __str__(self) -> str:
        return f"payload={self.payload!r} and control={self.control!r}"

    @property
    def graph(self) -> BeamGraph:
        system, form = self.system, self.form
        tables = system.boundaries, system.conflicts, system.beam_amplifier
        return BeamGraph(*tables, form.beam_features, form.boundary_features)

    def new_decoding_scratch(self, users: int) -> actions.DecodingScratch:
        system = self.system
        return actions.new_decoding_scratch(
            users, system.beams, self.sizes.transfers, system.carriers
        )

    def new_observation_scratch(self, users: int) -> observations.ObservationScratch:
        geometry = geometry_of(self.system)
        groups = (
            geometry.beams + 2 * len(geometry.boundaries)
            if self.grid
            else on_row.GROUPS * geometry.beams
        )
        return observations.new_observation_scratch(users, groups)

    def check(self, snapshot: Snapshot) -> None:
        """Refuse a snapshot that these spaces do not describe."""
        require_system(snapshot, self.system)
        if self.control == "user" and len(snapshot.cell) != self.users:
            raise ValueError(
                f"control='user' is set up for {self.users} users, but the snapshot has "
                f"{len(snapshot.cell)}; use System(users={len(snapshot.cell)}) or control='beam'"
            )

    def observe(self, snapshot: Snapshot) -> SingleArray:
        self.check(snapshot)
        return self._observe(snapshot)

    def decide(self, snapshot: Snapshot, act: Callable[[SingleArray], Any]) -> Allocation:
        """Observe, let `act` turn a batch of one observation into actions, and decode."""
        self.check(snapshot)
        arrays = snapshot_arrays(snapshot)
        return self._decode(arrays, self.normalise(act(self._observe(snapshot, arrays)[None])[0]))

    def _observe(self, snapshot: Snapshot, arrays: _Compiled | None = None) -> SingleArray:
        if self.observation is not None:
            return observed(self.observation, snapshot, self.observation_space.shape)
        system = system_arrays(self.system)
        users, in_force, _ = arrays or snapshot_arrays(snapshot)
        observation = np.empty(self.observation_space.shape, np.float32)
        scratch = self.new_observation_scratch(len(users.cell))
        step.observe(system, self.graph_arrays, self.form, users, in_force, observation, scratch)
        return observation

    def normalise(self, action: ArrayLike, *batch: int) -> FloatArray:
        """Check an action, or a batch of them, and return it clipped, in the kernels' layout."""
        values = checked_action(action, (*batch, *(self.action_space.shape or ())), self)
        if self.control != "plan":
            return np.minimum(np.maximum(values, -1.0), 1.0, order="C")
        checks.require("action", values, values == np.round(values), "a whole number")
        index = np.clip(values, 0, len(self._plans) - 1 + self.dynamic).astype(np.int64)
        keep = index == len(self._plans)
        carriers = self._plans[np.where(keep, 0, index)] / self.system.carriers_per_colour - 1
        return np.concatenate([carriers, keep[..., None]], axis=-1) if self.dynamic else carriers

    def decode(self, snapshot: Snapshot, action: ArrayLike) -> Allocation:
        self.check(snapshot)
        return self.decode_normalised(snapshot, self.normalise(action))

    def decode_normalised(self, snapshot: Snapshot, values: FloatArray) -> Allocation:
        """Decode what `normalise` returned, for a snapshot that has been checked."""
        return self._decode(snapshot_arrays(snapshot), values)

    def _decode(self, arrays: _Compiled, values: FloatArray) -> Allocation:
        system, (users, in_force, costs) = system_arrays(self.system), arrays
        chosen = new_allocation(len(users.cell), system.beams, self.system.amplifiers)
        scratch = self.new_decoding_scratch(len(users.cell))
        graph, sizes = self.graph_arrays, self.sizes
        actions.decode(system, graph, costs, sizes, users, in_force, values, chosen, scratch)
        return Allocation(*chosen)

    def encode(self, snapshot: Snapshot, allocation: Allocation) -> Any:
        self.check(snapshot)
        if extra := freedom_used(snapshot, allocation) - parts_of(self.payload):
            raise ValueError(
                f"the allocation changes the {' and '.join(sorted(extra))}, which "
                f"payload={self.payload!r} fixes; use payload='joint'"
            )
        chosen = allocation_arrays(snapshot, allocation)
        keep = self.dynamic and _changes_nothing(snapshot, chosen)
        if self.control == "plan":
            covering = (self._plans >= chosen.carriers).all(axis=1)
            return np.int64(len(self._plans) if keep else covering.argmax())
        moved = chosen.serving_beam != snapshot.cell
        parts = (
            chosen.carriers / self.system.carriers_per_colour - 1,
            _encode_power(self.system, chosen.amplifier_power_w),
            _encode_transfers(snapshot, moved),
            np.where(moved, 1, -1),
            np.array([1 if keep else -1]),
        )
        action = np.concatenate([p[:size] for p, size in zip(parts, self.sizes, strict=True)])
        return np.clip(action, -1, 1).astype(np.float32)


def require_system(snapshot: Snapshot, system: System) -> None:
    if changes := differences(checks.instance("snapshot", snapshot, Snapshot).system, system):
        raise ValueError(f"the snapshot is of another system: {changes}")


def checked_action(action: Any, shape: tuple[int, ...], interface: object) -> FloatArray:
    """Return an action as finite numbers of the right shape. An error names the `interface`."""
    try:
        values = np.asarray(action, np.float64)
    except (TypeError, ValueError):
        raise TypeError(
            f"an action must be numbers, not {type(action).__name__}; "
            "env.unwrapped.encode turns a policy's answer into an action"
        ) from None
    if values.shape != shape:
        raise ValueError(f"the action must have shape {shape} for {interface}, not {values.shape}")
    checks.require("action", values, np.isfinite(values), "finite, without NaN")
    return values


def _changes_nothing(snapshot: Snapshot, chosen: AllocationArrays) -> bool:
    if snapshot.in_force is None:
        return False
    return all(
        map(np.array_equal, chosen, allocation_arrays(snapshot, snapshot.in_force.allocation))
    )


def _encode_power(system: System, power_w: FloatArray) -> FloatArray:
    even_w = system.total_power_w / (system.beams / geometry_of(system).beams_fed)
    headroom_w = np.maximum(system.max_amplifier_power_w - even_w, 1e-12)
    return (power_w - even_w) / np.where(power_w > even_w, headroom_w, even_w)


def _encode_transfers(snapshot: Snapshot, moved: np.ndarray) -> FloatArray:
    """For each boundary, return the net number of users moved over the number that could be.

    It is positive for a move to the beam with the higher number.
    """
    geometry, cell, neighbour = geometry_of(snapshot.system), snapshot.cell, snapshot.neighbour
    boundary = geometry.boundary_between(cell, neighbour)
    upwards, downwards = neighbour > cell, (neighbour < cell) & (neighbour != NONE)

    def count(which: np.ndarray) -> np.ndarray:
        return np.bincount(boundary[which], minlength=len(geometry.boundaries))

    net = count(moved & upwards) - count(moved & downwards)
    return np.asarray(net / np.maximum(np.where(net > 0, count(upwards), count(downwards)), 1))
