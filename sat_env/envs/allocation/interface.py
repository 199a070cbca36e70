"""The allocation environments' spaces, and how they stand for snapshots and allocations."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sat_env.envs.allocation.encoding import (
    encode_carriers,
    encode_power,
    encode_transfers,
    full_plans,
)
from sat_env.envs.graph import BeamGraph, graph_arrays
from sat_env.envs.interfaces import checked_action, require_system
from sat_env.kernels import actions, observations, step
from sat_env.kernels import row as on_row
from sat_env.kernels.arrays import (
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
from sat_env.model.rewards import numbers_in
from sat_env.model.snapshot import Snapshot, snapshot_arrays
from sat_env.model.system import System, geometry_of, system_arrays
from sat_env.model.user_code.user_function import UserFunction

CONTROLS = ("beam", "user", "plan")
MAX_FEATURES = 10_000_000

_LARGEST_FLOAT32 = np.finfo(np.float32).max

_CompiledSnapshot = tuple[SnapshotArrays, AllocationArrays, SwitchingCosts]


class Interface:
    """The `EnvInterface` of allocation. Users' pickles of agents hold its attributes by name.

    Args:
        system: The satellite.
        payload: What the actions may choose.
        control: How the actions are laid out.
        dynamic: Whether the spaces have the allocation in force and "change nothing".
        users: The number of users, which matters with `control="user"`. None gives the system's.
        grid: Whether the spaces are those of `BeamGrid-v0`, which takes any layout, or of a row.
        observation: The user's function, in place of the built-in features.
        shape: The shape of that function's values.
    """

    observation: UserFunction | None = None  # Pickles from before there was one lack it.

    def __init__(
        self,
        system: System,
        payload: str = "joint",
        control: str = "beam",
        *,
        dynamic: bool = False,
        users: int | None = None,
        grid: bool = False,
        observation: UserFunction | None = None,
        shape: tuple[int, ...] = (),
    ) -> None:
        self.system = system
        self.payload = payload
        self.control = control
        self.dynamic = dynamic
        self.users = system.users if users is None else users
        self.grid = grid
        self.observation = observation
        self._check_choices()
        self.graph_arrays = graph_arrays(system) if grid else None
        self.sizes = self._action_sizes()
        self.form = self._observation_format()
        self.observation_space = self._feature_space() if observation is None else space_of(shape)
        self.action_space: spaces.Space[Any]
        if control == "plan":
            self._plans = full_plans(system.beams, system.carriers)
            self.action_space = spaces.Discrete(len(self._plans) + self.sizes.keep)
        else:
            self.action_space = spaces.Box(-1, 1, (sum(self.sizes),), np.float32)

    def __str__(self) -> str:
        return f"payload={self.payload!r} and control={self.control!r}"

    @property
    def graph(self) -> BeamGraph:
        """The beams and boundaries that observations and actions are laid out on."""
        return BeamGraph(
            boundaries=self.system.boundaries,
            conflicts=self.system.conflicts,
            amplifier=self.system.beam_amplifier,
            beam_features=self.form.beam_features,
            boundary_features=self.form.boundary_features,
        )

    def check(self, snapshot: Snapshot) -> None:
        """Refuse a snapshot that these spaces do not describe."""
        require_system(snapshot, self.system)
        if self.control == "user" and len(snapshot.cell) != self.users:
            raise ValueError(
                f"control='user' is set up for {self.users} users, but the snapshot has "
                f"{len(snapshot.cell)}; use System(users={len(snapshot.cell)}) or control='beam'"
            )

    def observe(self, snapshot: Snapshot) -> SingleArray:
        """Return the observation of a snapshot."""
        self.check(snapshot)
        return self._observe(snapshot)

    def normalise(self, action: ArrayLike, *batch: int) -> FloatArray:
        """Check an action, or a batch of them, and return it clipped, as the kernels take it."""
        values = checked_action(action, self, batch)
        if self.control == "plan":
            return self._plan_entries(values)
        return np.minimum(np.maximum(values, -1.0), 1.0, order="C")

    def decode(self, snapshot: Snapshot, action: ArrayLike) -> Allocation:
        """Return the feasible allocation that an action means."""
        self.check(snapshot)
        return self.decode_normalised(snapshot, self.normalise(action))

    def decode_normalised(self, snapshot: Snapshot, values: FloatArray) -> Allocation:
        """Decode what `normalise` returned, for a snapshot that has been checked."""
        return self._decode(snapshot_arrays(snapshot), values)

    def decide(self, snapshot: Snapshot, act: Callable[[SingleArray], Any]) -> Allocation:
        """Observe, let `act` turn a batch of one observation into actions, and decode."""
        self.check(snapshot)
        arrays = snapshot_arrays(snapshot)
        observation = self._observe(snapshot, arrays)
        action = act(observation[None])[0]
        return self._decode(arrays, self.normalise(action))

    def encode(self, snapshot: Snapshot, allocation: Allocation) -> Any:
        """Return the action that comes nearest to an allocation."""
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
        # The parts are in the order of `sizes`, which gives an unused part no entries.
        parts = (
            encode_carriers(self.system, chosen.carriers),
            encode_power(self.system, chosen.amplifier_power_w),
            encode_transfers(snapshot, moved),
            np.where(moved, 1, -1),
            np.array([1 if keep else -1]),
        )
        used = [part[:size] for part, size in zip(parts, self.sizes, strict=True)]
        return np.clip(np.concatenate(used), -1, 1).astype(np.float32)

    def new_decoding_scratch(self, users: int) -> actions.DecodingScratch:
        return actions.new_decoding_scratch(
            users, self.system.beams, self.sizes.transfers, self.system.carriers
        )

    def new_observation_scratch(self, users: int) -> observations.ObservationScratch:
        geometry = geometry_of(self.system)
        if self.grid:
            user_groups = geometry.beams + 2 * len(geometry.boundaries)
        else:
            user_groups = on_row.GROUPS * geometry.beams
        return observations.new_observation_scratch(users, user_groups)

    def _check_choices(self) -> None:
        parts_of(self.payload)  # It refuses an unknown payload.
        if self.control not in CONTROLS:
            raise checks.unknown("control", self.control, CONTROLS)
        if self.system.layout is not None and not self.grid:
            name = "BeamGridDynamic-v0" if self.dynamic else "BeamGrid-v0"
            raise ValueError(f"the system has a layout, not a row of beams, so it needs {name}")
        if self.control == "plan" and self.grid:
            raise ValueError("control='plan' lists the plans of a row; use 'beam' or 'user'")
        if self.control == "plan" and self.payload != "bw":
            raise ValueError(f"control='plan' needs payload='bw', not {self.payload!r}")

    def _action_sizes(self) -> actions.ActionSizes:
        parts = parts_of(self.payload)
        by_user = self.control == "user"
        boundaries = len(geometry_of(self.system).boundaries)
        return actions.ActionSizes(
            carriers=self.system.beams if "carriers" in parts else 0,
            power=self.system.amplifiers if "power" in parts else 0,
            transfers=boundaries if "mapping" in parts and not by_user else 0,
            users=self.users if "mapping" in parts and by_user else 0,
            keep=int(self.dynamic),
        )

    def _observation_format(self) -> observations.ObservationFormat:
        features_of = on_graph.features_of if self.grid else on_row.features_of
        beam_features, boundary_features = features_of(self.dynamic)
        user_features = observations.user_features_of(self.dynamic) if self.control == "user" else 0
        return observations.ObservationFormat(
            beam_features,
            boundary_features,
            user_features,
            peak_mbps=self.system.carrier_mhz * math.log2(1 + self.system.peak_snr),
            user_mbps=self.system.mean_demand_mbps or 1.0,
        )

    def _feature_space(self) -> "spaces.Box[Any]":
        """Return the space of the built-in features. Only those of the users can be negative."""
        beam_entries = self.system.beams * self.form.beam_features
        boundary_entries = len(geometry_of(self.system).boundaries) * self.form.boundary_features
        beam_lows = np.zeros(beam_entries + boundary_entries, np.float32)
        user_lows = np.full(self.users * self.form.user_features, -1, np.float32)
        low = np.concatenate([beam_lows, user_lows])
        return spaces.Box(low, np.full_like(low, observations.LARGEST_FEATURE))

    def _plan_entries(self, indices: FloatArray) -> FloatArray:
        """Turn indices of plans into the entries that `control="beam"` would have for them."""
        checks.require("action", indices, indices == np.round(indices), "a whole number")
        last_index = len(self._plans) - 1 + self.sizes.keep
        index = np.clip(indices, 0, last_index).astype(np.int64)
        keep = index == len(self._plans)
        plans = self._plans[np.where(keep, 0, index)]  # With "change nothing", any plan will do.
        carriers = encode_carriers(self.system, plans)
        return np.concatenate([carriers, keep[..., None]], axis=-1) if self.dynamic else carriers

    def _observe(self, snapshot: Snapshot, arrays: _CompiledSnapshot | None = None) -> SingleArray:
        if self.observation is not None:
            return observed(self.observation, snapshot, self.observation_space.shape)
        system = system_arrays(self.system)
        users, in_force, _ = arrays or snapshot_arrays(snapshot)
        observation = np.empty(self.observation_space.shape, np.float32)
        scratch = self.new_observation_scratch(len(users.cell))
        step.observe(system, self.graph_arrays, self.form, users, in_force, observation, scratch)
        return observation

    def _decode(self, arrays: _CompiledSnapshot, values: FloatArray) -> Allocation:
        system = system_arrays(self.system)
        users, in_force, costs = arrays
        chosen = new_allocation(len(users.cell), system.beams, self.system.amplifiers)
        scratch = self.new_decoding_scratch(len(users.cell))
        actions.decode(
            system, self.graph_arrays, costs, self.sizes, users, in_force, values, chosen, scratch
        )
        return Allocation(*chosen)


def observed(
    function: UserFunction, snapshot: Snapshot, shape: tuple[int, ...] | None = None
) -> SingleArray:
    """Return a user's observation as a new float32 array. It must have `shape`, if one is given."""
    returned = function(snapshot)
    values = numbers_in(returned)
    if values is None:
        raise function.wrong_type(returned, "an array of real numbers")
    values = np.atleast_1d(values)
    if shape is not None and values.shape != shape:
        raise function.fault(
            f"returned shape {values.shape}, where it had returned {shape}; an observation keeps "
            "one shape, however many users there are"
        )
    if not 0 < values.size <= MAX_FEATURES:
        raise function.fault(f"returned {values.size:,} numbers, not from 1 to {MAX_FEATURES:,}")
    fits = np.abs(values, dtype=np.float64) <= _LARGEST_FLOAT32
    if not fits.all():
        index = np.argwhere(~fits)[0].tolist()
        bad_value = values[tuple(index)]
        found = "NaN" if np.isnan(bad_value) else bad_value
        raise function.fault(f"returned {found} at {index}, not a finite float32 number")
    return values.astype(np.float32)


def space_of(shape: tuple[int, ...]) -> "spaces.Box[Any]":
    """Return the space of all finite observations. Gymnasium's checker warns of infinite bounds."""
    return spaces.Box(-_LARGEST_FLOAT32, _LARGEST_FLOAT32, shape, np.float32)


def _changes_nothing(snapshot: Snapshot, chosen: AllocationArrays) -> bool:
    if snapshot.in_force is None:
        return False
    in_force = allocation_arrays(snapshot, snapshot.in_force.allocation)
    return all(map(np.array_equal, chosen, in_force))
