"""Read a user's own beams: their centres, their colours and perhaps their amplifiers."""

import os
from pathlib import Path

import numpy as np

from sat_env.files.encoding import read_bytes
from sat_env.files.terminals.columns import MAX_BYTES, Columns, read_columns
from sat_env.files.terminals.placement import Placement
from sat_env.files.terminals.table import FileOptions, WantedColumn
from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.model import covering
from sat_env.model.checks import MAX_BEAMS
from sat_env.model.layout import BeamLayout
from sat_env.model.orbit import to_view
from sat_env.model.system import System

_SAME_PLACE_KM = 1e-3
_COLOURS = "number the colours from 0 to 3, or from 1 to 4"
_NEEDS_SATELLITE = (
    "it has latitude and longitude, so say where the satellite is: --satellite LON gives its "
    "longitude"
)


def read_layout(
    path: str | os.PathLike[str], system: System, placement: Placement, options: FileOptions
) -> tuple[System, list[str]]:
    """Return the system on the beams in a file, and notes. The last of them sums the file up."""
    wanted = [
        WantedColumn(placement.colour, "label", usual_names=("colour", "color"), required=True),
        WantedColumn(None, "label", usual_names=("amplifier",), required=False),
    ]
    data, geographic = read_bytes(Path(path), MAX_BYTES), placement.satellite is not None
    try:
        columns = read_columns(data, options, geographic, wanted, _NEEDS_SATELLITE)
        if len(columns.values) > MAX_BEAMS:
            raise ValueError(
                f"it has {len(columns.values):,} beams, and the limit is {MAX_BEAMS:,}; "
                "keep the region that you need"
            )
        centres_km, colour = _centres(columns, placement.satellite), _colours(columns)
        layout = BeamLayout(centres_km, colour, _amplifiers(columns, colour), placement.satellite)
        if placement.beamwidth is None:
            radius_km = covering.radius_to_suit(system, layout)
        else:
            radius_km = covering.radius_of(placement.beamwidth)
        system = covering.with_beams(system, layout, radius_km)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    summary = f"{describe_beams(system)} on {system.amplifiers} amplifier(s)"
    if placement.beamwidth is None and len(layout) > 1:
        summary += "; the width follows their spacing, unless --beamwidth gives it"
    return system, [*columns.notes, summary]


def describe_beams(system: System) -> str:
    """Say how many beams there are and how wide: in degrees if they are seen from orbit."""
    beams = f"{system.beams:,} beam{'s' * (system.beams > 1)}"
    if system.layout is None or system.layout.satellite_longitude_deg is None:
        return f"{beams} of radius {system.radius_km:.1f} km"
    return f"{beams} of {covering.beamwidth_of(system.radius_km):.4g}°"


def _centres(columns: Columns, satellite_deg: float | None) -> FloatArray:
    from scipy.spatial import KDTree

    centres_km = places = columns.values[:, :2]
    if satellite_deg is not None:
        centres_km, elevation_deg = to_view(places, satellite_deg)
        if len(hidden := np.flatnonzero(elevation_deg < 0)):
            latitude, longitude = places[hidden[0]]
            raise ValueError(
                f"{columns.line(hidden[0])}: a satellite at longitude {satellite_deg:g} cannot see "
                f"the beam at latitude {latitude:g}, longitude {longitude:g} ({len(hidden):,} of "
                f"{len(places):,} beams are beyond its horizon); check --satellite, where west is "
                "negative, or remove them"
            )
    if pairs := KDTree(centres_km).query_pairs(_SAME_PLACE_KM):
        one, other = min(pairs)
        raise ValueError(
            f"the beams of {columns.line(one)} and {columns.line(other)} are in the same place "
            f"({places[one, 0]:g}, {places[one, 1]:g}); remove one"
        )
    return centres_km


def _colours(columns: Columns) -> IntArray:
    """Return the colours from 0. The file counts from 1 unless it has a 0."""
    typed = columns.values[:, 2]
    for row in np.flatnonzero(~np.isin(typed, range(5)))[:1]:
        raise ValueError(f"{columns.place(row, 2)}: {typed[row]:g} is not a colour; {_COLOURS}")
    if typed.min() == 0 and typed.max() == 4:
        raise ValueError(
            f"{columns.line(typed.argmin())} has colour 0, and {columns.line(typed.argmax())} has "
            f"colour 4; {_COLOURS}"
        )
    if typed.min() > 0 and typed.max() < 4:
        columns.notes.append(
            "no colour is 0 or 4, so they are taken to run from 1 to 4: "
            "1 and 2 share one polarisation, and 3 has the other"
        )
    return typed.astype(np.int64) - int(typed.min() > 0)


def _amplifiers(columns: Columns, colour: IntArray) -> IntArray | None:
    """Check the amplifiers as `BeamLayout` does, but name the file's own lines and colours."""
    if columns.values.shape[1] < 4:
        return None
    typed = columns.values[:, 2]
    labels, amplifier, fed = np.unique(
        columns.values[:, 3], return_inverse=True, return_counts=True
    )
    first = int(typed[0]) - colour[0]
    fix = f"an amplifier feeds one beam, or colours {first} and {first + 1}, or "
    fix += f"{first + 2} and {first + 3}"
    for shared in np.flatnonzero(fed > 1):
        one, other, *more = np.flatnonzero(amplifier == shared)
        if more:
            problem = f"and {len(more)} more"
        elif colour[one] // 2 != colour[other] // 2:
            problem = f"whose colours {typed[one]:g} and {typed[other]:g} differ in polarisation"
        elif colour[one] == colour[other]:
            problem = f"which both have colour {typed[one]:g}"
        else:
            continue
        raise ValueError(
            f"amplifier {labels[shared]:.15g} feeds the beams of {columns.line(one)} and "
            f"{columns.line(other)}, {problem}; {fix}"
        )
    return amplifier
