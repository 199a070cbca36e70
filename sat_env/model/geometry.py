"""Where the beams lie and how they are related, worked out once and handed on as tables."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sat_env.kernels.arrays import BoolArray, FloatArray, GeometryArrays, IntArray
from sat_env.model.layout import TIE_DECIMALS, BeamLayout, viewpoint_of

if TYPE_CHECKING:
    from scipy import sparse

DEFAULT_REACH_RADII = 12
"""Unless a system says otherwise, two beams may interfere if their centres are at most this far."""

_ROW_REACH_RADII = 20
"""The same for the allocation problem on a row. A beam further away is more than 60 dB down."""

MAX_REACH_RADII = 150
"""No reach is longer. That far from its centre, a beam of either antenna is over 67 dB down."""

_SLACK = 1e-9  # Keeps rounding from deciding about beams that are exactly at a limit.

BOUNDARY_RADII = 2.5 - _SLACK
"""On a layout, two beams share a boundary if their centres are closer than this."""

MAX_BOUNDARIES = 64
"""The most boundaries that one beam may have."""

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
        reach_radii: How far apart two beams of `nearby` may be.
    """

    radius_km: float
    centres: FloatArray
    given_colour: IntArray | None
    amplifier: IntArray
    boundaries: IntArray
    interferers: IntArray
    reach_radii: float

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
        same_amplifier = self.amplifier_beams[self.beams_fed == 2]
        opposed = _opposed(self.boundaries, self.colour)
        return np.unique(np.concatenate([opposed, same_amplifier]), axis=0)

    @property
    def centres_km(self) -> FloatArray:
        return self.radius_km * self.centres

    @property
    def band_half(self) -> IntArray:
        """(K,) The end of the band that each beam fills from: 0 for the bottom, 1 for the top."""
        return self.colour % 2

    @functools.cached_property
    def beams_fed(self) -> IntArray:
        """(A,) How many beams each amplifier feeds."""
        return np.bincount(self.amplifier)

    @functools.cached_property
    def amplifier_beams(self) -> IntArray:
        """(A, 2) Each amplifier's first and last beam, which are the same if it feeds one."""
        ends = np.cumsum(self.beams_fed)
        by_amplifier = np.argsort(self.amplifier, kind="stable")
        first = by_amplifier[ends - self.beams_fed]
        last = by_amplifier[ends - 1]
        return np.column_stack([first, last])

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
        return _within_reach(self.centres, self.reach_radii)

    @functools.cached_property
    def furthest_nearby_radii(self) -> float:
        """A distance that no two beams of `nearby` exceed."""
        return min(self.reach_radii, float(np.hypot(*np.ptp(self.centres, axis=0))))

    @functools.cached_property
    def band_limits(self) -> "sparse.csr_array":
        """A sparse matrix M: carriers c fit the band if no entry of M @ c is above its carriers."""
        from scipy import sparse

        alone = np.setdiff1d(np.arange(self.beams), self.conflicts)
        # A row adds up the carriers of a conflicting pair, or has those of a beam without conflict.
        limited = [*self.conflicts.tolist(), *alone[:, None].tolist()]
        rows = np.repeat(np.arange(len(limited)), [len(beams) for beams in limited])
        columns = np.concatenate(limited)
        shape = (len(limited), self.beams)
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)

    @functools.cached_property
    def arrays(self) -> GeometryArrays:
        """The tables that the kernels read."""
        # The sum of an amplifier's two beams, less one of them, is the other.
        partner = self.amplifier_beams[self.amplifier].sum(axis=1) - np.arange(self.beams)
        first_interferer = np.searchsorted(self.interferers[:, 0], np.arange(self.beams + 1))
        # The kernels of beam hopping take these arrays too, but do not read the band's halves.
        band_half = np.zeros(self.beams) if self.given_colour is None else self.band_half
        return GeometryArrays(
            centres=self.centres.copy(),
            band_half=band_half.astype(np.uint32),
            amplifier=self.amplifier.astype(np.uint32),
            partner=partner.astype(np.uint32),
            first_interferer=first_interferer.astype(np.uint32),
            interferer=self.interferers[:, 1].astype(np.uint32),
        )

    def by_amplifier(self, values: np.ndarray) -> FloatArray:
        """Add up a value of each beam, such as its carriers, for each amplifier."""
        return np.bincount(self.amplifier, values).astype(np.float64, copy=False)

    def are_adjacent(self, first: IntArray, second: IntArray) -> BoolArray:
        """Say for each i whether beams `first[i]` and `second[i]` share a boundary."""
        is_listed = (self._adjacent_transposed.take(first, axis=1) == second).any(axis=0)
        return is_listed & (first != second)  # A beam's list is padded with the beam itself.

    def boundary_between(self, first: IntArray, second: IntArray) -> IntArray:
        """Return for each i the index of the boundary between beams `first[i]` and `second[i]`."""
        # One number stands for each pair. These numbers sort as the pairs do.
        lower, higher = self.boundaries.T
        listed = lower * self.beams + higher
        wanted = np.minimum(first, second) * self.beams + np.maximum(first, second)
        return np.searchsorted(listed, wanted)

    def distance_to_nearest_km(self, positions_km: FloatArray) -> FloatArray:
        """Return the distance from each position to the nearest beam's centre."""
        from scipy.spatial import KDTree

        distance_km, _ = KDTree(self.centres_km).query(positions_km)
        return np.asarray(distance_km)

    @functools.cached_property
    def _adjacent_transposed(self) -> IntArray:
        return self.adjacent.T.copy()


def _partners(pairs: IntArray, beams: int) -> IntArray:
    """List in row b the beams that are paired with beam b. Short rows are padded with b itself."""
    both_ways = np.concatenate([pairs, pairs[:, ::-1]])
    order = np.argsort(both_ways[:, 0])
    beam, partner = both_ways[order].T
    start_of_row = np.searchsorted(beam, beam)
    place_in_row = np.arange(len(beam)) - start_of_row
    width = place_in_row.max(initial=0) + 1
    table = np.arange(beams).repeat(width).reshape(beams, width)
    table[beam, place_in_row] = partner
    return table


@functools.lru_cache(maxsize=64)
def row_geometry(beams: int, radius_km: float, reach: float | None) -> Geometry:
    """Return the paper's row: touching beams in two colours, with an amplifier for each pair."""
    beam = np.arange(beams)
    adjacent = np.column_stack([beam[:-1], beam[1:]])
    beams_within_reach = int(_reach_radii(reach, _ROW_REACH_RADII) / 2)
    offsets = np.r_[-beams_within_reach:0, 1 : beams_within_reach + 1]
    nearby = np.column_stack([beam.repeat(len(offsets)), (beam[:, None] + offsets).ravel()])
    on_row = (nearby[:, 1] >= 0) & (nearby[:, 1] < beams)
    return Geometry(
        radius_km,
        centres=np.column_stack([2.0 * beam, np.zeros(beams)]),
        given_colour=beam % 2,
        amplifier=beam // 2,
        boundaries=adjacent,
        interferers=nearby[on_row],
        reach_radii=_reach_radii(reach),
    )


@functools.lru_cache(maxsize=64)
def layout_geometry(layout: BeamLayout, radius_km: float, reach: float | None) -> Geometry:
    """Return the tables of a layout, or refuse it if it does not suit beams of this radius."""
    centres = layout.centres_km / radius_km
    boundaries = _boundaries(centres, radius_km)
    _require_on_earth(layout, radius_km)

    colour = layout.colour
    reach_radii = _reach_radii(reach)
    interferers = _within_reach(centres, reach_radii)
    if colour is None:
        amplifier = np.arange(len(layout))
    else:
        labels = layout.amplifier
        if labels is None:
            labels = _paired(centres, _opposed(boundaries, colour))
        _, amplifier = np.unique(labels, return_inverse=True)
        polarisation = colour[interferers] // 2
        interferers = interferers[polarisation[:, 0] == polarisation[:, 1]]
    return Geometry(radius_km, centres, colour, amplifier, boundaries, interferers, reach_radii)


def _reach_radii(reach: float | None, default: float = DEFAULT_REACH_RADII) -> float:
    """Return the reach that applies for a system's `interference_reach`."""
    return default if reach is None else min(reach, MAX_REACH_RADII)


def _boundaries(centres: FloatArray, radius_km: float) -> IntArray:
    """Return the pairs of adjacent beams, sorted. Refuse a beam that overlaps too many others."""
    from scipy.spatial import KDTree

    tree = KDTree(centres)
    overlaps = tree.query_ball_point(centres, BOUNDARY_RADII, return_length=True) - 1
    if overlaps.max() > MAX_BOUNDARIES:
        raise ValueError(
            f"beam {overlaps.argmax()} overlaps {overlaps.max()} others, and the limit is "
            f"{MAX_BOUNDARIES}; check that centres_km are kilometres, and radius_km ({radius_km:g})"
        )
    return np.unique(tree.query_pairs(BOUNDARY_RADII, output_type="ndarray"), axis=0)


def _require_on_earth(layout: BeamLayout, radius_km: float) -> None:
    viewpoint = viewpoint_of(layout)
    if viewpoint is None:
        return
    beyond_km = np.hypot(*layout.centres_km.T) - viewpoint.horizon_km
    if beyond_km.max() > radius_km:
        raise ValueError(
            f"the satellite cannot see beam {beyond_km.argmax()}: it points past the Earth, "
            f"whose disc ends {viewpoint.horizon_km:,.0f} km from nadir in the satellite's view"
        )


def _opposed(pairs: IntArray, colour: IntArray) -> IntArray:
    """Return the pairs whose beams have one polarisation and opposite halves of the band."""
    # Such colours differ in their last bit alone.
    differing_bits = colour[pairs[:, 0]] ^ colour[pairs[:, 1]]
    return np.asarray(pairs[differing_bits == 1])


def _within_reach(centres: FloatArray, reach_radii: float) -> IntArray:
    """Return the pairs of beams that may interfere, each in both orders, sorted."""
    from scipy.spatial import KDTree

    near = KDTree(centres).query_pairs(reach_radii + _SLACK, output_type="ndarray")
    near = np.concatenate([near, near[:, ::-1]])
    return near[np.lexsort((near[:, 1], near[:, 0]))]


def _paired(centres: FloatArray, pairs: IntArray) -> IntArray:
    """Label each beam with its amplifier's first beam. The closest pairs that are free go first."""
    offsets = centres[pairs[:, 0]] - centres[pairs[:, 1]]
    distance = np.linalg.norm(offsets, axis=1).round(TIE_DECIMALS)
    closest_first = pairs[np.argsort(distance, kind="stable")]
    labels = np.arange(len(centres))
    taken: set[int] = set()
    for first, second in closest_first.tolist():
        if first not in taken and second not in taken:
            labels[second] = first
            taken |= {first, second}
    return labels
