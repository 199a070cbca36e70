"""Beams anywhere in the plane, in four colours."""

import math
from collections.abc import Sized
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.model import checks
from sat_env.model.orbit import ALTITUDE_LIMITS_KM, GEO_ALTITUDE_KM, Viewpoint

TIE_DECIMALS = 6
"""Distances between beams are rounded before they are ranked, so that equal ones tie."""

_FURTHEST_KM = 1e7
_SAME_PLACE_KM = 1e-6


@dataclass(frozen=True, eq=False, init=False, repr=False)
class BeamLayout(checks.Rebuilt):
    """Where K beams lie, and their colours and amplifiers. Give it to `System(layout=...)`.

    The arguments are also its attributes, as read-only arrays. Equal layouts compare equal.

    Args:
        centres_km: (K, 2) The beams' centres, for up to 2,000 beams.
        colour: (K,) From 0 to 3. `colour % 2` is the end of the band that a beam fills from (0 is
            the bottom), and `colour // 2` is its polarisation. Beam hopping needs no colours; the
            allocation problem refuses a layout that has None.
        amplifier: (K,) A whole number for each beam; amplifiers are counted in the order of these.
            One feeds a single beam, or two of one polarisation and opposite ends of the band.
            With None, the system pairs adjacent beams where it can.
        satellite_longitude_deg: With a longitude, positions lie in that satellite's view of the
            Earth: its altitude times the direction cosines east and north of nadir. Each user then
            also has the path loss of its own range. None means a flat Earth.
        satellite_latitude_deg: The latitude of that satellite's nadir.
        altitude_km: Its height above the ground, from 100 to 50,000 km. The default is
            geostationary. The system's `free_space_loss_db` is the loss over this distance.

    Example:
        >>> BeamLayout([(0, 0), (100, 0), (50, 87)], colour=[0, 1, 2])
        <BeamLayout of 3 beams>
    """

    centres_km: FloatArray
    colour: IntArray | None
    amplifier: IntArray | None
    satellite_longitude_deg: float | None
    satellite_latitude_deg: float = checks.later_field(0.0)
    altitude_km: float = checks.later_field(GEO_ALTITUDE_KM)

    def __init__(
        self,
        centres_km: ArrayLike,
        colour: ArrayLike | None = None,
        amplifier: ArrayLike | None = None,
        satellite_longitude_deg: float | None = None,
        satellite_latitude_deg: float = 0.0,
        altitude_km: float = GEO_ALTITUDE_KM,
    ) -> None:
        centres = _checked_centres(centres_km)
        colours = None
        amplifiers = None
        if colour is not None:
            colours = _for_each_beam("colour", colour, len(centres))
            checks.require("colour", colours, (colours >= 0) & (colours <= 3), "from 0 to 3")
        if amplifier is not None:
            if colours is None:
                raise ValueError("amplifier needs colour too; for beam hopping, leave out both")
            amplifiers = _for_each_beam("amplifier", amplifier, len(centres))
            _check_amplifiers(amplifiers, colours)
        viewpoint = _checked_viewpoint(satellite_longitude_deg, satellite_latitude_deg, altitude_km)
        checks.set_fields(
            self,
            centres_km=centres,
            colour=colours,
            amplifier=amplifiers,
            satellite_longitude_deg=None if viewpoint is None else viewpoint.longitude_deg,
            satellite_latitude_deg=float(satellite_latitude_deg),
            altitude_km=float(altitude_km),
            _key=_comparison_key(centres, colours, amplifiers, viewpoint),
        )

    @classmethod
    def hexagonal(cls, rows: int = 8, columns: int = 8, spacing_km: float = 100.0) -> "BeamLayout":
        """Return rows of beams in four colours, with every second row shifted by half a beam.

        Beam b is in row `b // columns`. Consecutive beams of a row share an amplifier.

        Args:
            rows: How many rows there are.
            columns: How many beams each row has.
            spacing_km: The distance between adjacent centres.

        Example:
            >>> BeamLayout.hexagonal(rows=2, columns=3).colour.tolist()
            [0, 1, 0, 2, 3, 2]
        """
        rows = checks.whole_number("rows", rows, 1, checks.MAX_BEAMS)
        columns = checks.whole_number("columns", columns, 1, checks.MAX_BEAMS)
        _check_count(rows * columns)
        spacing_km = checks.number("spacing_km", spacing_km, 1e-3, 1e5)
        row, column = np.divmod(np.arange(rows * columns), columns)
        centres, colour = hexagonal_lattice(row, column)
        amplifier = row * math.ceil(columns / 2) + column // 2
        return cls(spacing_km * centres, colour, amplifier)

    def __len__(self) -> int:
        return len(self.centres_km)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BeamLayout) and vars(self)["_key"] == vars(other)["_key"]

    def __hash__(self) -> int:
        return hash(vars(self)["_key"])

    def __repr__(self) -> str:
        viewpoint = viewpoint_of(self)
        seen = "" if viewpoint is None else f", seen from {viewpoint}"
        noun = "beam" if len(self) == 1 else "beams"
        return f"<BeamLayout of {len(self)} {noun}{seen}>"


def checked_layout(layout: object) -> BeamLayout:
    """Check a layout. A dict of its arguments stands for one, since that is how it is stored."""
    if isinstance(layout, dict):
        return BeamLayout(**layout)
    return checks.instance("layout", layout, BeamLayout)


def viewpoint_of(layout: BeamLayout | None) -> Viewpoint | None:
    """Return where a system's layout is seen from, or None if the Earth is flat, as on the row."""
    if layout is None or layout.satellite_longitude_deg is None:
        return None
    return Viewpoint(
        layout.satellite_longitude_deg, layout.satellite_latitude_deg, layout.altitude_km
    )


def altitude_of(layout: BeamLayout | None) -> float:
    """Return the altitude in km of a system's satellite. Over a flat Earth, it is geostationary."""
    return GEO_ALTITUDE_KM if layout is None else layout.altitude_km


def hexagonal_lattice(row: IntArray, column: IntArray) -> tuple[FloatArray, IntArray]:
    """Return the centres, at a spacing of 1, and the colours of places on the endless lattice."""
    centres = np.column_stack([column + row % 2 / 2, row * math.sqrt(3) / 2])
    polarisation = row % 2
    band_half = (column - row // 2) % 2
    return centres, 2 * polarisation + band_half


def _comparison_key(
    centres_km: FloatArray,
    colour: IntArray | None,
    amplifier: IntArray | None,
    viewpoint: Viewpoint | None,
) -> tuple[bytes, bytes, bytes, Viewpoint | None]:
    """Return a hashable value that is equal for equal layouts."""
    return (
        (centres_km + 0.0).tobytes(),  # Adding zero turns -0.0 into 0.0, whose bytes differ.
        b"" if colour is None else colour.tobytes(),
        b"" if amplifier is None else amplifier.tobytes(),
        viewpoint,
    )


def _checked_viewpoint(
    longitude_deg: float | None, latitude_deg: float, altitude_km: float
) -> Viewpoint | None:
    latitude_deg = checks.number("satellite_latitude_deg", latitude_deg, -90, 90)
    altitude_km = checks.number("altitude_km", altitude_km, *ALTITUDE_LIMITS_KM)
    if longitude_deg is not None:
        longitude_deg = checks.number("satellite_longitude_deg", longitude_deg, -180, 360)
        return Viewpoint(longitude_deg, latitude_deg, altitude_km)
    if latitude_deg != 0 or altitude_km != GEO_ALTITUDE_KM:
        raise ValueError(
            "satellite_latitude_deg and altitude_km need satellite_longitude_deg too; "
            "without it, the Earth is flat"
        )
    return None


def _check_count(beams: int) -> None:
    if not 1 <= beams <= checks.MAX_BEAMS:
        raise ValueError(f"a layout must have from 1 to {checks.MAX_BEAMS:,} beams, not {beams:,}")


def _checked_centres(values: ArrayLike) -> FloatArray:
    from scipy.spatial import KDTree

    if isinstance(values, Sized):
        _check_count(len(values))
    centres = checks.floats("centres_km", values, ndim=2)
    if centres.shape[1] != 2:
        raise ValueError(f"centres_km must have shape (beams, 2), not {centres.shape}")
    checks.require("centres_km", centres, abs(centres) <= _FURTHEST_KM, "kilometres, up to 1e7")
    distances_km, nearest = KDTree(centres).query(centres, k=2)
    _to_itself_km, to_other_km = distances_km.T
    duplicated = np.flatnonzero(to_other_km < _SAME_PLACE_KM)
    if len(duplicated) > 0:
        beam = duplicated[0]
        other = next(near for near in nearest[beam] if near != beam)
        x_km, y_km = centres[beam]
        raise ValueError(
            f"beams {beam} and {other} are in the same place ({x_km:g}, {y_km:g}); remove one"
        )
    return centres


def _for_each_beam(name: str, values: ArrayLike, beams: int) -> IntArray:
    array = checks.integers(name, values)
    if len(array) != beams:
        raise ValueError(f"{name} has {len(array)} entries, but there are {beams} beams")
    return array


def _check_amplifiers(amplifier: IntArray, colour: IntArray) -> None:
    labels, counts = np.unique(amplifier, return_counts=True)
    for label in labels[counts > 1]:
        beams = np.flatnonzero(amplifier == label)
        if len(beams) > 2:
            raise ValueError(f"amplifier {label} feeds {len(beams)} beams, but may feed one or two")
        first, second = colour[beams]
        fed = f"amplifier {label} feeds beams {beams[0]} and {beams[1]}"
        if first // 2 != second // 2:
            raise ValueError(
                f"{fed}, which have different polarisations (colours {first} and {second}); "
                "pair colour 0 with 1, and 2 with 3"
            )
        if first == second:
            raise ValueError(f"{fed}, which both have colour {first}; pair 0 with 1, and 2 with 3")
