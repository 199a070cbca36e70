"""Allocation by an agent for each beam, on any system. `docs/multi-agent.md` lists the features."""

import numpy as np
from gymnasium import spaces

from sat_env.envs.allocation.interface import Interface
from sat_env.kernels.arrays import FloatArray, IntArray, SingleArray
from sat_env.kernels.layout.observations import FIRST_BLOCK
from sat_env.kernels.observations import LARGEST_FEATURE
from sat_env.model.allocation import parts_of
from sat_env.model.scoring import score
from sat_env.model.snapshot import Snapshot

_PARTS = ("carriers", "power", "mapping")
_HEXAGON_NEIGHBOURS = 6


class AllocationTeam:
    """The `Team` of allocation. Even on a row, it starts from the features of `BeamGrid-v0`."""

    def __init__(self, interface: Interface) -> None:
        if interface.control != "beam":
            raise ValueError(
                f"an agent for each beam needs control='beam', not {interface.control!r}"
            )
        if interface.observation is not None:
            raise ValueError(
                "an agent for each beam has its own features, so it would not see the function "
                "in observation=; leave that out"
            )
        system = interface.system
        self._interface = interface
        self._grid = Interface(system, dynamic=interface.dynamic, grid=True)
        self._graph = self._grid.graph
        self._parts = [part for part in _PARTS if part in parts_of(interface.payload)]
        # Each pair is listed from both of its sides.
        self._adjacent = np.concatenate([system.boundaries, system.boundaries[:, ::-1]]).T
        self._in_conflict = np.concatenate([system.conflicts, system.conflicts[:, ::-1]]).T

        self.agents = system.beams
        _, features = self._by_beam(np.zeros(self._grid.observation_space.shape)).shape
        self.observation_space = spaces.Box(0, LARGEST_FEATURE, (features,))
        self.action_space = spaces.Box(-1, 1, (len(self._parts),))
        self.action_meaning = f"a list [{', '.join(self._parts)}] of numbers from -1 to 1"

    def observe(self, snapshot: Snapshot) -> SingleArray:
        return self._by_beam(self._grid.observe(snapshot))

    def join(self, actions: FloatArray) -> FloatArray:
        requests = dict(zip(self._parts, actions.T, strict=True))
        entries = []
        if "carriers" in requests:
            entries.append(requests["carriers"])
        if "power" in requests:
            amplifier = self._graph.amplifier
            entries.append(np.bincount(amplifier, requests["power"]) / np.bincount(amplifier))
        if "mapping" in requests:
            first, second = self._graph.boundaries.T
            pull = requests["mapping"]
            entries.append((pull[second] - pull[first]) / 2)
        if self._interface.dynamic:
            entries.append(np.array([-1.0]))  # No one beam can say "change nothing" for all.
        return np.concatenate(entries)

    def own_rewards(self, snapshot: Snapshot, actions: FloatArray) -> FloatArray:
        outcome = score(snapshot, self._interface.decode(snapshot, self.join(actions)))
        squared_unmet = np.square(snapshot.demand_mbps - outcome.rate_mbps)
        squared_demand = np.square(snapshot.demand_mbps).sum()
        return -np.bincount(snapshot.cell, squared_unmet, self.agents) / (squared_demand or 1.0)

    def _by_beam(self, observation: np.ndarray) -> SingleArray:
        """Turn the features of the beams and boundaries into a row for each beam."""
        beams, boundaries = self._graph.split(observation)
        beam, neighbour = self._adjacent
        contender, rival = self._in_conflict
        upwards, downwards = np.hsplit(boundaries[:, FIRST_BLOCK:], 2)
        highest = np.zeros_like(beams)
        np.maximum.at(highest, beam, beams[neighbour])
        columns = [
            beams,
            self._means(beam, beams[neighbour]),
            highest,
            self._means(contender, beams[rival]),
            self._means(beam, np.concatenate([upwards, downwards])),
            self._means(beam, np.concatenate([downwards, upwards])),
            np.bincount(beam, minlength=self.agents)[:, None] / _HEXAGON_NEIGHBOURS,
        ]
        return np.concatenate(columns, axis=1, dtype=np.float32)

    def _means(self, beam: IntArray, rows: np.ndarray) -> FloatArray:
        """Return the mean of each beam's rows, or zeros if it has none."""
        totals = np.zeros((self.agents, rows.shape[1]))
        np.add.at(totals, beam, rows)
        return totals / np.maximum(np.bincount(beam, minlength=self.agents), 1)[:, None]
