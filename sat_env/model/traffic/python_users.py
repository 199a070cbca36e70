"""The users of an episode of a researcher's own traffic, from step to step."""

import dataclasses
from typing import Any

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.arrays import NONE, IntArray
from sat_env.kernels.traffic.channel import advance_rain, attenuate
from sat_env.model.allocation import Allocation
from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import USER_FIELDS, InForce, Snapshot, snapshot_arrays
from sat_env.model.system import System
from sat_env.model.traffic import custom, replay
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.sources import PythonTraffic, TerminalsSeries


class PythonUsers:
    """The counterpart of `BuiltInUsers` for a function, a fixed set or a series of terminals.

    A list is replayed. A single snapshot that a function drew lasts for ever: users
    leave it by chance, and each is replaced by a copy of one of the first users.
    """

    def __init__(self, traffic: PythonTraffic, system: System, dynamics: Dynamics | None) -> None:
        self._traffic, self._system = traffic, system
        self._dynamics = None if dynamics is None else dynamics_arrays(dynamics)
        self._rain = arrays.new_episode(system.beams)
        self.next_seed = self._step = 0

    @property
    def at_last_step(self) -> bool:
        return isinstance(self._script, replay.Replay) and self._step + 1 == len(self._script)

    def begin(self, seed: int) -> Snapshot:
        self.next_seed = custom.seed_after(self._traffic, seed)
        if self._dynamics is None:
            if isinstance(self._traffic, TerminalsSeries):
                return replay.DrawnSeries(self._traffic, self._system, seed)[0]
            return custom.draw_custom(self._traffic, seed, self._system)
        self._random, self._step = np.random.default_rng(seed), 0
        self._script: Any = self._traffic
        if isinstance(self._traffic, custom.UserFunction):
            self._script = custom.drawn(self._traffic, self._random, self._system)
        elif isinstance(self._traffic, TerminalsSeries):
            self._script = replay.DrawnSeries(self._traffic, self._system, seed)
        self._rain.rain_random[0] = self._random.integers(2**63)
        first = self._script if isinstance(self._script, Snapshot) else self._script[0]
        self._clear_sky = custom.without_in_force(first)
        return self._in_rain(0.0, None)

    def load(self, snapshot: Snapshot) -> None:
        """Put other users in the place of the first."""
        if self._dynamics is not None:
            self._clear_sky = custom.without_in_force(snapshot)
            if isinstance(self._script, Snapshot):
                self._script = snapshot

    def advance(self, outcome: Outcome) -> Snapshot:
        """Put an outcome's allocation in force for the next users. A replay's last users stay."""
        assert self._dynamics is not None
        before, self._step = self._clear_sky, self._step + 1
        if isinstance(self._script, Snapshot):
            self._clear_sky, earlier = self._replace_leavers(self._dynamics.leave_probability)
        elif self._step > (length := len(self._script)):
            raise ValueError(f"the traffic has {length:,} snapshots, so its episode has ended")
        else:
            self._clear_sky = custom.without_in_force(self._script[min(self._step, length - 1)])
            earlier = self._earlier_indices(before, self._clear_sky)
        now, beam = self._clear_sky, outcome.serving_beam[earlier]
        arrived = (earlier == NONE) | ((beam != now.cell) & (beam != now.neighbour))
        beam = np.where(arrived, now.cell, beam)
        allocation = Allocation(outcome.carriers, outcome.amplifier_power_w, beam)
        in_force = InForce(allocation, arrived, *self._dynamics.costs)
        return self._in_rain(self._dynamics.rain_correlation, in_force)

    def saved(self) -> dict[str, Any]:
        return {
            "step": self._step,
            "script": self._script,
            "clear_sky": self._clear_sky,
            "random": self._random.bit_generator.state,
            "rain": arrays.copy_fields(self._rain),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._step, self._script = saved["step"], saved["script"]
        self._clear_sky, self._random = saved["clear_sky"], np.random.default_rng()
        self._random.bit_generator.state = saved["random"]
        arrays.fill_fields(self._rain, saved["rain"])

    def _earlier_indices(self, before: Snapshot, now: Snapshot) -> IntArray:
        """Return the index that each user of a replay had a step before, or `NONE` for a new one.

        A user is known by its position. Where the replay keeps its indices, one that has moved is
        known by its index.
        """
        assert self._dynamics is not None
        earlier = replay.indices_by_position(before, now)
        # `load` may have put any number of users in the place of the first.
        if self._script.keeps_indices and len(before.cell) == len(now.cell) and NONE in earlier:
            moved = replay.movers(earlier)
            earlier[moved] = moved
            if self._dynamics.costs.handover > 0:
                replay.warn_of_jumps(before, now, moved)
        return earlier

    def _replace_leavers(self, probability: float) -> tuple[Snapshot, IntArray]:
        users = len(self._clear_sky.cell)
        leaving = self._random.random(users) < probability
        copied = self._random.integers(users, size=leaving.sum())
        fields = {name: getattr(self._clear_sky, name).copy() for name in USER_FIELDS}
        for name, values in fields.items():
            values[leaving] = getattr(self._script, name)[copied]
        return Snapshot(self._system, **fields), np.where(leaving, NONE, np.arange(users))

    def _in_rain(self, correlation: float, in_force: InForce | None) -> Snapshot:
        """Move the rain on, and return the present users as they are under it."""
        assert self._dynamics is not None
        links = {}
        if self._dynamics.rain_median_db > 0:
            users = snapshot_arrays(self._clear_sky)[0]
            advance_rain(correlation, self._rain)
            attenuate(self._dynamics, self._rain, users, np.empty(self._system.beams))
            links = {"snr": users.snr, "neighbour_snr": users.neighbour_snr}
        return dataclasses.replace(self._clear_sky, in_force=in_force, **links)  # type: ignore[arg-type]
