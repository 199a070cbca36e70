"""A Lagrangian relaxation in which each amplifier chooses its carriers and its gain alone.

It relaxes that one beam serves each user, the budget of power, and the conflicts between beams of
different amplifiers. A conflict is one limit for each carrier of the band: at most one of its two
beams reaches that carrier from its end. Nothing here assumes a shape of the layout.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.policies.layout.bounds.beams import BeamCases, beam_bounds
from baselines.policies.layout.links import links_of
from sat_env import Snapshot
from sat_env.seam.model import (
    POWER_TOLERANCE,
    FloatArray,
    IntArray,
    geometry_of,
    parts_of,
    system_arrays,
)

_BLUR, _FINE_BLUR = 0.01, 0.001


class Multipliers(NamedTuple):
    """None is negative, and no user's is above its squared demand."""

    user: FloatArray  # (N,)
    power: FloatArray  # (1,) for each uniform carrier power
    conflict: FloatArray  # (C, carriers)


@dataclass
class Choices:
    """S things that amplifiers could do. An amplifier with one beam has no carriers in a second."""

    amplifier: IntArray  # (S,)
    carriers: IntArray  # (S, 2)
    gain: FloatArray  # (S,)
    time_price: FloatArray  # (S, 2) the latest found

    def __getitem__(self, index: np.ndarray) -> "Choices":
        return Choices(*(values[index] for values in vars(self).values()))

    @property
    def power(self) -> FloatArray:
        return np.asarray(self.gain * (self.carriers[:, 0] + self.carriers[:, 1]))


class Relaxation:
    """The relaxed problem of one snapshot and payload. Power is in uniform carrier powers."""

    def __init__(self, snapshot: Snapshot, payload: str) -> None:
        system, parts = snapshot.system, parts_of(payload)
        geometry, tolerated = geometry_of(system), (1 + POWER_TOLERANCE) / system.carrier_power_w
        self.links, self.band = links_of(snapshot, payload), system.carriers
        self.flexible_power, self.beams = "power" in parts, geometry.amplifier_beams
        self.budget = system.total_power_w * tolerated
        self.limit = min(system.max_amplifier_power_w * tolerated, self.budget)
        amplifiers = geometry.amplifier[geometry.conflicts]
        self.is_relaxed = amplifiers[:, 0] != amplifiers[:, 1]
        self.conflicts = geometry.conflicts[self.is_relaxed]
        self._link, self._beam_count = system_arrays(system).link, system.beams
        counts = np.arange(self.band + 1) if "carriers" in parts else np.array([self.band // 2])
        pairs = np.array([(m, n) for m in counts for n in counts if m + n <= self.band])
        alone = np.column_stack([counts, 0 * counts])
        self.plans = [pairs if fed == 2 else alone for fed in geometry.beams_fed]

    def values(self, choices: Choices, at: Multipliers, blur: float = _BLUR) -> FloatArray:
        """Return a lower bound on what each choice adds to the Lagrangian."""
        beams = self.beams[choices.amplifier]
        cases = self._cases(choices)
        parts = (
            self.bounds(cases, at, blur).reshape(-1, 2) + self.charges(at)[beams, choices.carriers]
        )
        return np.asarray(parts[:, 0] + parts[:, 1] + at.power * choices.power)

    def bounds(self, cases: BeamCases, at: Multipliers, blur: float = _BLUR) -> FloatArray:
        unused = np.zeros(len(cases.beam))
        return beam_bounds(self._link, self.links, at.user[self.links.user], blur, cases, unused)[0]

    def charges(self, at: Multipliers) -> FloatArray:
        """Return what beam b pays in its conflicts for holding m carriers, at `[b, m]`."""
        by_carrier = np.zeros((self._beam_count, self.band + 1))
        np.add.at(by_carrier[:, 1:], self.conflicts[:, 0], at.conflict)
        np.add.at(by_carrier[:, 1:], self.conflicts[:, 1], at.conflict[:, ::-1])
        return by_carrier.cumsum(axis=1)

    def slopes(self, choices: Choices, weight: FloatArray, at: Multipliers) -> Multipliers:
        """Return by how much a mixture of choices breaks each relaxed constraint."""
        multiplier, both = at.user[self.links.user], weight.repeat(2)
        _, picked = beam_bounds(
            self._link, self.links, multiplier, _BLUR, self._cases(choices), both
        )
        held = np.zeros((self._beam_count, self.band + 1))
        np.add.at(held, (self.beams[choices.amplifier], choices.carriers), weight[:, None])
        reached = held[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return Multipliers(
            np.asarray(1 - np.bincount(self.links.user, picked), np.float64),
            np.array([weight @ choices.power - self.budget]),
            reached[self.conflicts[:, 0]] + reached[self.conflicts[:, 1], ::-1] - 1,
        )

    def proven(self, at: Multipliers, tolerance: float) -> float:
        """Return a cost that no allocation can go below, giving up `tolerance` an amplifier.

        Less power never lowers a cost. So the value at a gain, less the price of the power down to
        a lower gain, holds for all gains between. Intervals are halved while that may matter.
        """
        amplifier = np.repeat(np.arange(len(self.plans)), [len(plans) for plans in self.plans])
        carriers = np.concatenate(self.plans)
        fed = carriers.sum(axis=1)
        uniform = np.full(len(fed), 1 + POWER_TOLERANCE)
        top = self.limit / np.maximum(fed, 1) if self.flexible_power else uniform
        choices = Choices(amplifier, carriers, top, np.zeros(carriers.shape))
        width, value = top * self.flexible_power, self.values(choices, at, _FINE_BLUR)
        reached, least = np.full((2, len(self.plans)), np.inf)
        while len(value):
            np.minimum.at(reached, choices.amplifier, value)
            floor = value - at.power * width * choices.carriers.sum(axis=1)
            split = floor < reached[choices.amplifier] - tolerance
            np.minimum.at(least, choices.amplifier[~split], floor[~split])
            kept = np.flatnonzero(split)
            lower = choices[kept]
            lower.gain = np.maximum(lower.gain - width[kept] / 2, 0)
            value = np.concatenate([value[kept], self.values(lower, at, _FINE_BLUR)])
            choices, width = choices[np.tile(kept, 2)], np.tile(width[kept] / 2, 2)
            choices.gain[len(kept) :], choices.time_price[len(kept) :] = (
                lower.gain,
                lower.time_price,
            )
        return float(least.sum() + self.constant(at))

    def constant(self, at: Multipliers) -> float:
        """Return the part of the Lagrangian that no choice changes."""
        return float(at.user.sum() - at.power[0] * self.budget - at.conflict.sum())

    def _cases(self, choices: Choices) -> BeamCases:
        return BeamCases(
            self.beams[choices.amplifier].ravel(),
            choices.carriers.ravel(),
            choices.gain.repeat(2),
            choices.time_price.reshape(-1),
        )
