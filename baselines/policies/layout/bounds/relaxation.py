"""A Lagrangian relaxation in which each amplifier chooses its carriers and its gain alone.

It relaxes that one beam serves each user, the budget of power, and the conflicts between beams of
different amplifiers. A conflict is one limit for each carrier of the band: at most one of its two
beams reaches that carrier from its end. Nothing here assumes a shape of the layout.

For any multipliers, a constant plus the sum of each amplifier's cheapest choice is a lower bound on
the users' squared unmet demand.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.policies.layout.bounds.beams import BeamCases, beam_bounds
from baselines.policies.layout.links import links_of
from sat_env import Snapshot
from sat_env.seam.model import (
    POWER_TOLERANCE,
    BoolArray,
    FloatArray,
    IntArray,
    geometry_of,
    parts_of,
    system_arrays,
)

# The `blur` of `beam_bounds`, during the ascent and in the proof.
_BLUR = 0.01
_FINE_BLUR = 0.001


class Multipliers(NamedTuple):
    """The Lagrange multipliers. None is negative, and no user's is above its squared demand."""

    user: FloatArray  # (N,)
    power: FloatArray  # (1,) per uniform carrier power
    conflict: FloatArray  # (C, carriers)


@dataclass
class Choices:
    """S things that amplifiers could do. An amplifier with one beam has no carriers in a second."""

    amplifier: IntArray  # (S,)
    carriers: IntArray  # (S, 2)
    gain: FloatArray  # (S,)
    time_price: FloatArray  # (S, 2) the latest found

    @staticmethod
    def joined(parts: Sequence["Choices"]) -> "Choices":
        return Choices(
            amplifier=np.concatenate([part.amplifier for part in parts]),
            carriers=np.concatenate([part.carriers for part in parts]),
            gain=np.concatenate([part.gain for part in parts]),
            time_price=np.concatenate([part.time_price for part in parts]),
        )

    def __getitem__(self, index: IntArray | BoolArray) -> "Choices":
        return Choices(
            self.amplifier[index], self.carriers[index], self.gain[index], self.time_price[index]
        )

    @property
    def power(self) -> FloatArray:
        return np.asarray(self.gain * (self.carriers[:, 0] + self.carriers[:, 1]))


class Relaxation:
    """The relaxation for one snapshot and payload. Power is in uniform carrier powers.

    Attributes:
        beams: Each amplifier's two beams.
        plans: For each amplifier, the pairs of carrier counts that its beams could hold.
        budget: The power of all amplifiers together, with the excess that the scorer tolerates.
        limit: The same for a single amplifier.
        is_relaxed: Which of the system's conflicts are between different amplifiers.
        conflicts: Those conflicts.
    """

    def __init__(self, snapshot: Snapshot, payload: str) -> None:
        system = snapshot.system
        geometry = geometry_of(system)
        parts = parts_of(payload)
        self._link = system_arrays(system).link
        self._beam_count = system.beams
        self.links = links_of(snapshot, payload)
        self.band = system.carriers
        self.beams = geometry.amplifier_beams

        self.flexible_power = "power" in parts
        tolerated_per_w = (1 + POWER_TOLERANCE) / system.carrier_power_w
        self.budget = system.total_power_w * tolerated_per_w
        self.limit = min(system.max_amplifier_power_w * tolerated_per_w, self.budget)

        amplifiers = geometry.amplifier[geometry.conflicts]
        self.is_relaxed = amplifiers[:, 0] != amplifiers[:, 1]
        self.conflicts = geometry.conflicts[self.is_relaxed]

        counts = np.arange(self.band + 1) if "carriers" in parts else np.array([self.band // 2])
        for_two_beams = np.array([(m, n) for m in counts for n in counts if m + n <= self.band])
        for_one_beam = np.column_stack([counts, np.zeros_like(counts)])
        self.plans = [for_two_beams if fed == 2 else for_one_beam for fed in geometry.beams_fed]

    def values(self, choices: Choices, multipliers: Multipliers, blur: float = _BLUR) -> FloatArray:
        """Return a lower bound on what each choice adds to the Lagrangian."""
        bounds = self.bounds(self._cases(choices), multipliers, blur).reshape(-1, 2)
        charges = self.charges(multipliers)[self.beams[choices.amplifier], choices.carriers]
        by_beam = bounds + charges
        return np.asarray(by_beam[:, 0] + by_beam[:, 1] + multipliers.power * choices.power)

    def bounds(self, cases: BeamCases, multipliers: Multipliers, blur: float = _BLUR) -> FloatArray:
        """Return a lower bound on each case's cost, less the multipliers of the users it picks."""
        by_link = multipliers.user[self.links.user]
        no_weight = np.zeros(len(cases.beam))
        bounds, _ = beam_bounds(self._link, self.links, by_link, blur, cases, no_weight)
        return bounds

    def charges(self, multipliers: Multipliers) -> FloatArray:
        """Return what beam b pays in its conflicts for holding m carriers, at `[b, m]`."""
        by_carrier = np.zeros((self._beam_count, self.band + 1))
        # The two beams of a conflict take their carriers from opposite ends of the band.
        first, second = self.conflicts.T
        np.add.at(by_carrier[:, 1:], first, multipliers.conflict)
        np.add.at(by_carrier[:, 1:], second, multipliers.conflict[:, ::-1])
        return by_carrier.cumsum(axis=1)

    def slopes(self, choices: Choices, weight: FloatArray, multipliers: Multipliers) -> Multipliers:
        """Return by how much a mixture of choices breaks each relaxed constraint."""
        by_link = multipliers.user[self.links.user]
        cases = self._cases(choices)
        _, picked = beam_bounds(self._link, self.links, by_link, _BLUR, cases, weight.repeat(2))
        # How often each beam holds exactly m carriers, and how often it reaches each carrier.
        held = np.zeros((self._beam_count, self.band + 1))
        np.add.at(held, (self.beams[choices.amplifier], choices.carriers), weight[:, None])
        most_first = np.flip(held[:, 1:], axis=1)
        reached = np.flip(most_first.cumsum(axis=1), axis=1)
        first, second = self.conflicts.T
        return Multipliers(
            user=np.asarray(1 - np.bincount(self.links.user, picked), np.float64),
            power=np.array([weight @ choices.power - self.budget]),
            conflict=reached[first] + reached[second, ::-1] - 1,
        )

    def proven(self, multipliers: Multipliers, tolerance: float) -> float:
        """Return a cost that no allocation can go below, giving up `tolerance` per amplifier.

        Less power never lowers a cost. So the value at a gain, less the price of the power down to
        a lower gain, holds for all gains between. This is branch and bound on such intervals: each
        is halved for as long as its floor is well below the best value that its amplifier reaches.
        """
        choices = self._at_most_gain()
        width = choices.gain * self.flexible_power  # An interval runs down from its choice's gain.
        value = self.values(choices, multipliers, _FINE_BLUR)
        least_value = np.full(len(self.plans), np.inf)
        least_floor = np.full(len(self.plans), np.inf)
        while len(value):
            np.minimum.at(least_value, choices.amplifier, value)
            floor = value - multipliers.power * width * choices.carriers.sum(axis=1)
            split = floor < least_value[choices.amplifier] - tolerance
            np.minimum.at(least_floor, choices.amplifier[~split], floor[~split])

            half_width = width[split] / 2
            upper = choices[split]
            lower = choices[split]
            lower.gain = np.maximum(lower.gain - half_width, 0)
            value = np.concatenate([value[split], self.values(lower, multipliers, _FINE_BLUR)])
            choices = Choices.joined([upper, lower])
            width = np.tile(half_width, 2)
        return float(least_floor.sum() + self.constant(multipliers))

    def constant(self, multipliers: Multipliers) -> float:
        """Return the part of the Lagrangian that no choice changes."""
        budget_worth = multipliers.power[0] * self.budget
        return float(multipliers.user.sum() - budget_worth - multipliers.conflict.sum())

    def _at_most_gain(self) -> Choices:
        """Return every plan of every amplifier, at the highest gain that it allows."""
        amplifier = np.repeat(np.arange(len(self.plans)), [len(plans) for plans in self.plans])
        carriers = np.concatenate(self.plans)
        if self.flexible_power:
            gain = self.limit / np.maximum(carriers.sum(axis=1), 1)
        else:
            gain = np.full(len(carriers), 1 + POWER_TOLERANCE)
        return Choices(amplifier, carriers, gain, time_price=np.zeros(carriers.shape))

    def _cases(self, choices: Choices) -> BeamCases:
        """Return two cases for each choice. Their prices are a view of `choices.time_price`."""
        return BeamCases(
            beam=self.beams[choices.amplifier].ravel(),
            carriers=choices.carriers.ravel(),
            gain=choices.gain.repeat(2),
            price=choices.time_price.reshape(-1),
        )
