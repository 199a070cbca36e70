"""Where the beams lie and how they are related, worked out once and handed on as tables."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from sat_env.kernels.arrays import BoolArray, FloatArray, GeometryArrays, IntArray
from sat_env.model.layout import BeamLayout
from sat_env.model.orbit import HORIZON_KM

INTERFERING_BEAMS = 10
"""On a row, a beam further away than this is left out: its signal is more than 60 dB down."""

BOUNDARY_RADII, INTERFERENCE_RADII = 2.5 - 1e-9, 12 + 1e-9
"""On a layout, beams with centres closer than these share a boundary, and may interfere. The slack
keeps rounding from deciding about beams that are exactly that far apart."""

MAX_BOUNDARIES = 64
"""Of one beam."""

NO_COLOURS = (
    "the layout has no colours, so it serves only for beam hopping; for the allocation problem, "
    "give a file of beams a column called colour, or name one with --colour COLUMN, and give "
    "BeamLayout or [system.layout] its colour"
)


@dataclass(frozen=True, eq=False)
class Geometry:
    """The tables of K beams and A amplifiers. Each list of pairs is sorted.

    Attributes:
        radius_km: The distance from a beam's centre at which its gain has halved.
        centres: (K, 2) In radii.
        given_colour: (K,) None if the layout has no colours. `colour` and all that follows from it
            then refuse, and so does the allocation problem, which cannot do without them.
        amplifier: (K,) The amplifier that feeds each beam. It feeds one or two.
        boundaries: (E, 2) The pairs of adjacent beams, lower number first. Users may cross these.
        interferers: (I, 2) Each beam, beside each other beam whose interference counts for it.
    """

    radius_km: float
    centres: FloatArray
    given_colour: IntArray | None
    amplifier: IntArray
    boundaries: IntArray
    interferers: IntArray

    @property
    def beams(self) -> int:
        return len(self.centres)

    @property
    def colour(self) -> IntArray:
        """(K,) `colour % 2` is the end of the band that the beam fills from, 0 for the bottom."""
        if self.given_colour is None:
            raise ValueError(NO_COLOURS)
        return self.given_colour

    @functools.cached_property
    def conflicts(self) -> IntArray:
        """(C, 2) The pairs that hold at most the band's carriers between them."""
        sharing = self.amplifier_beams[self.beams_fed == 2]
        return np.unique(np.concatenate([_opposed(self.boundaries, self.colour), sharing]), axis=0)

    @property
    def centres_km(self) -> FloatArray:
        return self.radius_km * self.centres

    @property
    def band_half(self) -> IntArray:
        return self.colour % 2

    @functools.cached_property
    def beams_fed(self) -> IntArray:
        """(A,) How many beams each amplifier feeds."""
        return np.bincount(self.amplifier)

    @functools.cached_property
    def amplifier_beams(self) -> IntArray:
        """(A, 2) Each amplifier's first and last beam, which are the same if it feeds one."""
        ends = np.cumsum(self.beams_fed)
        order = np.argsort(self.amplifier, kind="stable")
        return np.column_stack([order[ends - self.beams_fed], order[ends - 1]])

    @functools.cached_property
    def adjacent(self) -> IntArray:
        """(K, most) The beams that each beam has a boundary with, padded with the beam itself."""
        return _partners(self.boundaries, self.beams)

    @functools.cached_property
    def rivals(self) -> IntArray:
        """(K, most) The beams that each beam conflicts with, padded with the beam itself."""
        return _partners(self.conflicts, self.beams)

    @functools.cached_property
    def nearby(self) -> IntArray:
        """(P, 2) Each beam, beside each other that is near enough to interfere, of any colour."""
        return _within_reach(self.centres)

    @functools.cached_property
    def band_limits(self) -> Any:
        """A sparse matrix M: carriers c fit the band if no entry of M @ c is above its carriers."""
        from scipy import sparse

        alone = np.setdiff1d(np.arange(self.beams), self.conflicts)
        groups = [*self.conflicts.tolist(), *alone[:, None].tolist()]
        rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        entries = np.ones(len(rows)), (rows, np.concatenate(groups))
        return sparse.csr_array(entries, (len(groups), self.beams))

    @functools.cached_property
    def arrays(self) -> GeometryArrays:
        partner = self.amplifier_beams[self.amplifier].sum(axis=1) - np.arange(self.beams)
        first_interferer = np.searchsorted(self.interferers[:, 0], np.arange(self.beams + 1))
        # The kernels of beam hopping take these arrays too, but do not read the band's halves.
        band_half = np.zeros(self.beams) if self.given_colour is None else self.band_half
        tables = band_half, self.amplifier, partner, first_interferer, self.interferers[:, 1]
        return GeometryArrays(self.centres.copy(), *(table.astype(np.uint32) for table in tables))

    def by_amplifier(self, values: np.ndarray) -> FloatArray:
        """Add up a value of each beam, such as its carriers, for each amplifier."""
        return np.bincount(self.amplifier, values).astype(np.float64, copy=False)

    def are_adjacent(self, one: IntArray, other: IntArray) -> BoolArray:
        """Say whether each beam in `one` has a boundary with the beam beside it in `other`."""
        return (self._adjacent_by_side.take(one, axis=1) == other).any(axis=0) & (one != other)

    def boundary_between(self, one: IntArray, other: IntArray) -> IntArray:
        """Return the index of the boundary between each two adjacent beams."""
        keys = np.minimum(one, other) * self.beams + np.maximum(one, other)
        return np.searchsorted(self.boundaries @ [self.beams, 1], keys)

    def distance_to_nearest_km(self, positions_km: FloatArray) -> FloatArray:
        from scipy.spatial import KDTree

        return np.asarray(KDTree(self.centres_km).query(positions_km)[0])

    @functools.cached_property
    def _adjacent_by_side(self) -> IntArray:
        return self.adjacent.T.copy()


def _partners(pairs: IntArray, beams: int) -> IntArray:
    """List in row b the beams that are paired with beam b. Short rows are padded with b itself."""
    one, other = np.concatenate([pairs, pairs[:, ::-1]])[np.argsort(pairs.T.ravel())].T
    place = np.arange(len(one)) - np.searchsorted(one, one)
    table = np.arange(beams).repeat(place.max(initial=0) + 1).reshape(beams, -1)
    table[one, place] = other
    return table


@functools.lru_cache(maxsize=64)
def row_geometry(beams: int, radius_km: float) -> Geometry:
    """Return the paper's row: touching beams in two colours, with an amplifier for each pair."""
    beam = np.arange(beams)
    adjacent = np.column_stack([beam[:-1], beam[1:]])
    steps = np.r_[-INTERFERING_BEAMS:0, 1 : INTERFERING_BEAMS + 1]
    nearby = np.column_stack([beam.repeat(len(steps)), (beam[:, None] + steps).ravel()])
    return Geometry(
        radius_km,
        centres=np.column_stack([2.0 * beam, np.zeros(beams)]),
        given_colour=beam % 2,
        amplifier=beam // 2,
        boundaries=adjacent,
        interferers=nearby[(nearby[:, 1] >= 0) & (nearby[:, 1] < beams)],
    )


@functools.lru_cache(maxsize=64)
def layout_geometry(layout: BeamLayout, radius_km: float) -> Geometry:
    from scipy.spatial import KDTree

    centres, colour = layout.centres_km / radius_km, layout.colour
    tree = KDTree(centres)
    crowding = tree.query_ball_point(centres, BOUNDARY_RADII, return_length=True) - 1
    if crowding.max() > MAX_BOUNDARIES:
        raise ValueError(
            f"beam {crowding.argmax()} overlaps {crowding.max()} others, and the limit is "
            f"{MAX_BOUNDARIES}; check that centres_km are kilometres, and radius_km ({radius_km:g})"
        )
    if layout.satellite_longitude_deg is not None:
        beyond_km = np.hypot(*layout.centres_km.T) - HORIZON_KM
        if beyond_km.max() > radius_km:
            raise ValueError(
                f"the satellite cannot see beam {beyond_km.argmax()}: it points past the Earth, "
                f"whose disc ends {HORIZON_KM:,.0f} km from nadir in the satellite's view"
            )
    boundaries = np.unique(tree.query_pairs(BOUNDARY_RADII, output_type="ndarray"), axis=0)
    near = _within_reach(centres)
    if colour is None:
        return Geometry(radius_km, centres, None, np.arange(len(layout)), boundaries, near)
    opposed = _opposed(boundaries, colour)
    labels = _paired(centres, opposed) if layout.amplifier is None else layout.amplifier
    amplifier = np.unique(labels, return_inverse=True)[1]
    interferers = near[colour[near[:, 0]] // 2 == colour[near[:, 1]] // 2]
    return Geometry(radius_km, centres, colour, amplifier, boundaries, interferers)


def _opposed(pairs: IntArray, colour: IntArray) -> IntArray:
    """Return the pairs whose beams have one polarisation and opposite halves of the band."""
    # Such colours differ in their last bit alone.
    return np.asarray(pairs[colour[pairs[:, 0]] ^ colour[pairs[:, 1]] == 1])


def _within_reach(centres: FloatArray) -> IntArray:
    """Return the pairs of beams that may interfere, each in both orders, sorted."""
    from scipy.spatial import KDTree

    near = KDTree(centres).query_pairs(INTERFERENCE_RADII, output_type="ndarray")
    near = np.concatenate([near, near[:, ::-1]])
    return near[np.lexsort(near.T[::-1])]


def _paired(centres: FloatArray, pairs: IntArray) -> IntArray:
    """Label each beam with its amplifier's first beam. The closest pairs that are free go first."""
    distance = np.linalg.norm(centres[pairs[:, 0]] - centres[pairs[:, 1]], axis=1).round(6)
    labels, taken = np.arange(len(centres)), set[int]()
    for one, other in pairs[np.argsort(distance, kind="stable")].tolist():
        if taken.isdisjoint((one, other)):
            labels[other] = one
            taken |= {one, other}
    return labels
