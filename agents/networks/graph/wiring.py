"""All that the graph network knows of a system besides the observation.

Several systems side by side are one system whose parts never meet. That is how a batch is formed,
so a batch may mix layouts. Shapes are for K beams and E boundaries in all. Each boundary has two
*sides*: side 2e is boundary e as its first beam sees it, and side 2e + 1 as its second beam does.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from agents.networks.graph.arrays import Array
from sat_env import System
from sat_env.seam.model import FloatArray, IntArray, geometry_of

TIES = 3
"""The number of ways in which two beams can be tied. The constants below list them."""
_SAME_AMPLIFIER = 0
_INTERFERES_FROM_OTHER_END = 1  # The two beams fill the band from opposite ends.
_INTERFERES_FROM_SAME_END = 2

FIXED_FEATURES = 7

# Interference from further away is weak and much the same everywhere.
_INTERFERENCE_RADII = 4.2
# How far a typical user is from its beam's centre.
_USER_RADII = 0.7
_RING_USERS = 4  # Interference is averaged over this many users at that distance.
_USUAL_NEIGHBOURS = 6  # As on a hexagonal grid.

# These keep the tables finite in single precision, however strong or weak the link is.
_SNR_LIMITS = (1e-3, 1e6)
_LEAST_EFFICIENCY = 1e-9
_LEAST_LINK = 1e-3
_LEAST_SIGNAL = 1e-300

Matrix = Any
"""A sparse matrix. Its product with an `Array` gathers values, or adds them up."""


class Wiring(NamedTuple):
    """The tables of S systems, with C conflicts and I pairs of a beam and a strong interferer."""

    outflow: Matrix  # (K, E) from flows across boundaries to what each beam sheds
    to_sides: Matrix  # (2E, 2K) for each side, the sum of the messages from its two beams
    from_sides: Matrix  # (K, 2E) a scaled sum over a beam's sides
    ties: Matrix  # (TIES K, TIES K) a weighted sum over the beams with each kind of tie
    amplifier_mean: Matrix  # (K, K) the mean over the beams of a beam's amplifier
    to_systems: Matrix  # (S, K) the mean over each system's beams
    from_systems: Matrix  # (K, S)
    leak: Matrix  # (K, I) a typical user's I/C on a shared carrier, at equal powers
    conflicts: Array  # (2C, 2) both ways round
    interferers: Array  # (I, 2)
    same_end: Array  # (I,) whether the two fill the band from the same end
    per_colour: Array  # (K,) the carriers of the uniform allocation
    power_limit: Array  # (K,) the amplifier's limit, divided by its even share of the power
    snr: Array  # (K,) a typical user's SNR
    link: Array  # (K,) that user's rate, in the observation's unit
    user_demand: Array  # (K,) what the observation counts for each user, in its unit of demand
    fixed_features: Array  # (K, FIXED_FEATURES)

    def system_mean(self, values: Array) -> Array:
        """Give each beam the mean over the beams of its system."""
        return self.from_systems @ (self.to_systems @ values)


@functools.lru_cache(maxsize=16)
def wiring_of(system: System, copies: int = 1) -> Wiring:
    """Return the wiring for a batch of observations of one system."""
    if copies == 1:
        return _build_wiring(system)
    return side_by_side([wiring_of(system)] * copies)


def side_by_side(parts: Sequence[Wiring]) -> Wiring:
    """Join wirings, with their beams numbered on from one to the next."""
    beam_counts = [len(part.snr) for part in parts]
    first_beams = np.cumsum([0, *beam_counts[:-1]])
    renumbered = [
        part._replace(conflicts=part.conflicts + first, interferers=part.interferers + first)
        for part, first in zip(parts, first_beams, strict=True)
    ]
    return Wiring._make(
        _along_diagonal(tables) if sparse.issparse(tables[0]) else np.concatenate(tables)
        for tables in zip(*renumbered, strict=True)
    )


def _along_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Do what `scipy.sparse.block_diag` does, several times as fast."""
    sizes = np.array([(*block.shape, len(block.data)) for block in blocks])
    rows, columns, entries = sizes.T
    data = np.concatenate([block.data for block in blocks])
    indices = np.concatenate([block.indices for block in blocks])
    row_ends = np.concatenate([block.indptr[1:] for block in blocks])
    # Shift each block past the columns and the entries of the blocks before it.
    columns_before = columns.cumsum() - columns
    entries_before = entries.cumsum() - entries
    indices = indices + columns_before.repeat(entries)
    row_ends = row_ends + entries_before.repeat(rows)
    shape = (rows.sum(), columns.sum())
    return sparse.csr_array((data, indices, np.append(0, row_ends)), shape)


def _build_wiring(system: System) -> Wiring:
    geometry = geometry_of(system)
    beams = system.beams
    beam = np.arange(beams)
    partner = geometry.arrays.partner.astype(np.int64)

    # Each side has its own beam, which is near, and the far beam across its boundary.
    near = geometry.boundaries.ravel()
    far = geometry.boundaries[:, ::-1].ravel()
    sides = len(near)
    side = np.arange(sides)
    boundary = side // 2
    direction = np.where(side % 2 == 0, 1, -1)  # A positive flow leaves the boundary's first beam.
    degree = np.bincount(near, minlength=beams)

    # In the matrix of ties, row and column TIES * b + t stand for beam b's ties of type t.
    interferers, leak = _strong_interferers(system)
    victim, source = interferers.T
    same_end = geometry.band_half[victim] == geometry.band_half[source]
    paired = np.column_stack([beam, partner])[partner != beam]
    tie_type = np.where(same_end, _INTERFERES_FROM_SAME_END, _INTERFERES_FROM_OTHER_END)
    amplifier_ties = TIES * paired + _SAME_AMPLIFIER
    interference_ties = TIES * interferers + tie_type[:, None]
    tie_rows, tie_columns = np.concatenate([amplifier_ties, interference_ties]).T
    tie_strength = np.append(np.ones(len(paired)), 2 * leak**0.5)

    beams_fed = geometry.beams_fed[geometry.amplifier]
    power_limit = system.max_amplifier_power_w * beams / (system.total_power_w * beams_fed)
    snr = float(np.clip(system.snr(_USER_RADII * system.radius_km), *_SNR_LIMITS))
    peak_mbps = system.carrier_mhz * max(math.log2(1 + system.peak_snr), _LEAST_EFFICIENCY)
    user_demand = (system.mean_demand_mbps or 1.0) / (system.carriers_per_colour * peak_mbps)
    # The shifts, factors and limits only bring each feature to about size 1.
    fixed_features = (
        np.clip(math.log(snr) - 3, -3, 3),
        4 / max(system.carriers_per_colour, 2) - 1,
        system.interference,
        system.antenna == "aperture",
        system.rate_model != "shannon",
        np.log(power_limit.clip(1, 8) / 2),
        beams_fed - 1,
    )

    # Beam b sends two messages: row 2b to its own sides, and row 2b + 1 to those facing them.
    message_rows = np.append(2 * near, 2 * far + 1)
    # A beam sums its sides. One with more than usual is scaled down to the usual size.
    side_weight = 2 / np.maximum(degree[near], _USUAL_NEIGHBOURS)
    typical_link = max(float(system.rate_mbps(snr)) / peak_mbps, _LEAST_LINK)

    def for_each_beam(values: ArrayLike) -> Array:
        return np.full(beams, values, np.float32)

    return Wiring(
        outflow=_matrix(near, boundary, direction, shape=(beams, sides // 2)),
        to_sides=_matrix(np.tile(side, 2), message_rows, 1, shape=(sides, 2 * beams)),
        from_sides=_matrix(near, side, side_weight, shape=(beams, sides)),
        ties=_matrix(tie_rows, tie_columns, tie_strength, shape=(TIES * beams, TIES * beams)),
        amplifier_mean=_matrix(
            np.tile(beam, 2), np.append(beam, partner), 0.5, shape=(beams, beams)
        ),
        to_systems=_matrix(np.zeros_like(beam), beam, 1 / beams, shape=(1, beams)),
        from_systems=_matrix(beam, np.zeros_like(beam), 1, shape=(beams, 1)),
        leak=_matrix(victim, np.arange(len(leak)), leak, shape=(beams, len(leak))),
        conflicts=np.concatenate([geometry.conflicts, geometry.conflicts[:, ::-1]]),
        interferers=interferers,
        same_end=same_end,
        per_colour=for_each_beam(system.carriers_per_colour),
        power_limit=for_each_beam(power_limit.clip(min=1)),
        snr=for_each_beam(snr),
        link=for_each_beam(typical_link),
        user_demand=for_each_beam(user_demand),
        fixed_features=np.column_stack([for_each_beam(values) for values in fixed_features]),
    )


def _matrix(
    rows: IntArray, columns: IntArray, entries: ArrayLike, shape: tuple[int, int]
) -> Matrix:
    """Return the sparse matrix with these entries, which may be one number for all of them."""
    values = np.full(len(rows), entries, np.float32)
    return sparse.csr_array((values, (rows, columns)), shape)


def _strong_interferers(system: System) -> tuple[IntArray, FloatArray]:
    """Return the pairs, and the I/C of each as a mean over a ring of typical users."""
    geometry = geometry_of(system)
    pairs = geometry.interferers if system.interference else geometry.interferers[:0]
    beam, source = pairs.T
    radii = np.linalg.norm(geometry.centres[beam] - geometry.centres[source], axis=1)
    # Rivals never have a carrier in common.
    may_share = (geometry.rivals[beam] != source[:, None]).all(axis=1)
    strong = (radii < _INTERFERENCE_RADII) & may_share
    # The users' places are complex numbers, with the source on the real axis. By symmetry, the
    # upper half of the ring is enough.
    ring = _USER_RADII * np.exp(1j * np.pi * (np.arange(_RING_USERS) + 0.5) / _RING_USERS)
    from_source_km = abs(radii[strong, None] - ring) * system.radius_km
    heard = system.snr(from_source_km).mean(axis=1)
    signal = max(float(system.snr(_USER_RADII * system.radius_km)), _LEAST_SIGNAL)
    leak = heard / signal
    return pairs[strong], np.minimum(leak, 1.0)
