"""The users of an episode that Python moves on: of a function, a fixed set or a series."""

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
from sat_env.model.traffic.custom import draw_custom, drawn, seed_after, without_in_force
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.replay import DrawnSeries, Replay, earlier_indices
from sat_env.model.traffic.sources import PythonTraffic, TerminalsSeries
from sat_env.model.user_code.user_function import UserFunction


class PythonUsers:
    """The `Users` of a `PythonTraffic`.

    An episode follows a *script*. A script that is a list of snapshots is replayed. A script that
    is a single snapshot, which a function drew, lasts for ever: users leave by chance, and each is
    replaced by a copy of one of the script's users. Rain is added afterwards in both cases.
    """

    _script: Snapshot | Replay
    _clear_sky: Snapshot  # The present users, without rain and with nothing in force.
    _random: np.random.Generator

    def __init__(self, traffic: PythonTraffic, system: System, dynamics: Dynamics | None) -> None:
        self._traffic = traffic
        self._system = system
        self._is_dynamic = dynamics is not None
        self._dynamics = dynamics_arrays(dynamics)
        self._rain = arrays.new_episode(system.beams)
        self._step = 0
        self.next_seed = 0

    @property
    def at_last_step(self) -> bool:
        return not isinstance(self._script, Snapshot) and self._step + 1 == len(self._script)

    def begin(self, seed: int) -> Snapshot:
        self.next_seed = seed_after(self._traffic, seed)
        if not self._is_dynamic:
            return self._single_draw(seed)
        self._step = 0
        self._random = np.random.default_rng(seed)
        self._script = self._new_script(seed)
        self._rain.rain_random[0] = self._random.integers(2**63)
        first = self._script if isinstance(self._script, Snapshot) else self._script[0]
        self._clear_sky = without_in_force(first)
        return self._in_rain(correlation=0.0, in_force=None)

    def load(self, snapshot: Snapshot) -> None:
        if not self._is_dynamic:
            return
        self._clear_sky = without_in_force(snapshot)
        if isinstance(self._script, Snapshot):
            self._script = snapshot

    def advance(self, outcome: Outcome) -> Snapshot:
        self._step += 1
        if isinstance(self._script, Snapshot):
            earlier = self._replace_leavers(self._script)
        else:
            earlier = self._replay_next(self._script)
        return self._in_rain(self._dynamics.rain_correlation, self._in_force(outcome, earlier))

    def saved(self) -> dict[str, Any]:
        return {
            "step": self._step,
            "script": self._script,
            "clear_sky": self._clear_sky,
            "random": self._random.bit_generator.state,
            "rain": arrays.copy_fields(self._rain),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._step = saved["step"]
        self._script = saved["script"]
        self._clear_sky = saved["clear_sky"]
        self._random = np.random.default_rng()
        self._random.bit_generator.state = saved["random"]
        arrays.fill_fields(self._rain, saved["rain"])

    def _single_draw(self, seed: int) -> Snapshot:
        if isinstance(self._traffic, TerminalsSeries):
            return DrawnSeries(self._traffic, self._system, seed)[0]
        return draw_custom(self._traffic, seed, self._system)

    def _new_script(self, seed: int) -> Snapshot | Replay:
        if isinstance(self._traffic, UserFunction):
            return drawn(self._traffic, self._random, self._system)
        if isinstance(self._traffic, TerminalsSeries):
            return DrawnSeries(self._traffic, self._system, seed)
        return self._traffic

    def _replay_next(self, replay: Replay) -> IntArray:
        """Move to a replay's next users, and return the index that each had before, or `NONE`."""
        length = len(replay)
        if self._step > length:
            raise ValueError(f"the traffic has {length:,} snapshots, so its episode has ended")
        before = self._clear_sky
        # The last step must lead somewhere too, so the last users stay for it.
        self._clear_sky = without_in_force(replay[min(self._step, length - 1)])
        charges_handovers = self._dynamics.costs.handover > 0
        return earlier_indices(replay, before, self._clear_sky, warn=charges_handovers)

    def _replace_leavers(self, script: Snapshot) -> IntArray:
        """Replace the users that leave, and return the index that each had before, or `NONE`."""
        users = len(self._clear_sky.cell)
        leaving = self._random.random(users) < self._dynamics.leave_probability
        copied = self._random.integers(users, size=leaving.sum())
        fields = {name: getattr(self._clear_sky, name).copy() for name in USER_FIELDS}
        for name, values in fields.items():
            values[leaving] = getattr(script, name)[copied]
        self._clear_sky = Snapshot(self._system, **fields)
        return np.where(leaving, NONE, np.arange(users))

    def _in_force(self, outcome: Outcome, earlier: IntArray) -> InForce:
        """Carry an outcome's allocation over to the present users, given their earlier indices.

        A user that its earlier beam can no longer serve counts as new.
        """
        users = self._clear_sky
        earlier_beam = outcome.serving_beam[earlier]
        out_of_reach = (earlier_beam != users.cell) & (earlier_beam != users.neighbour)
        arrived = (earlier == NONE) | out_of_reach
        serving_beam = np.where(arrived, users.cell, earlier_beam)
        allocation = Allocation(outcome.carriers, outcome.amplifier_power_w, serving_beam)
        costs = self._dynamics.costs
        return InForce(allocation, arrived, costs.handover, costs.carrier)

    def _in_rain(self, correlation: float, in_force: InForce | None) -> Snapshot:
        """Move the rain on, and return the present users as they are under it."""
        if self._dynamics.rain_median_db == 0:
            return dataclasses.replace(self._clear_sky, in_force=in_force)
        users, _, _ = snapshot_arrays(self._clear_sky)
        advance_rain(correlation, self._rain)
        attenuate(self._dynamics, self._rain, users, np.empty(self._system.beams))
        return dataclasses.replace(
            self._clear_sky, in_force=in_force, snr=users.snr, neighbour_snr=users.neighbour_snr
        )
