"""Read a user's own beams: their centres, and perhaps their colours and amplifiers."""

import os
from pathlib import Path

import numpy as np

from sat_env.files.reading import read_bytes
from sat_env.files.terminals.columns import MAX_BYTES, Columns, read_columns
from sat_env.files.terminals.placement import Placement
from sat_env.files.terminals.table import FileOptions, WantedColumn, listed, quoted
from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.model import covering
from sat_env.model.checks import MAX_BEAMS
from sat_env.model.layout import BeamLayout
from sat_env.model.orbit import beamwidth_of, radius_of, to_view
from sat_env.model.system import System

_SAME_PLACE_KM = 1e-3
_COLOURS = (
    "number the colours from 0 to 3, or from 1 to 4, with the first two on one polarisation; "
    "for beam hopping, you can remove the column instead"
)
_AMPLIFIER = WantedColumn(None, "label", usual_names=("amplifier",))
_NEEDS_SATELLITE = (
    "it has latitude and longitude, so say where the satellite is: --satellite LON gives its "
    "longitude"
)


def read_layout(
    path: str | os.PathLike[str], system: System, placement: Placement, options: FileOptions
) -> tuple[System, list[str]]:
    """Return the system on the beams in a file, and notes. The last of them sums the file up."""
    colours = WantedColumn(placement.colour, "label", usual_names=("colour", "color"))
    data, geographic = read_bytes(Path(path), MAX_BYTES), placement.satellite is not None
    try:
        columns = read_columns(data, options, geographic, [colours, _AMPLIFIER], _NEEDS_SATELLITE)
        if len(columns.values) > MAX_BEAMS:
            raise ValueError(
                f"it has {len(columns.values):,} beams, and the limit is {MAX_BEAMS:,}; "
                "keep the region that you need"
            )
        centres_km = _centres(columns, placement.satellite)
        colour = _colours(columns, colours)
        amplifier = None if colour is None else _amplifiers(columns, colour)
        layout = BeamLayout(centres_km, colour, amplifier, placement.satellite)
        if placement.beamwidth is None:
            radius_km = covering.radius_to_suit(system, layout)
        else:
            radius_km = radius_of(placement.beamwidth)
        system = covering.with_beams(system, layout, radius_km)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    summary = describe_beams(system)
    if colour is None:
        summary += " with no colours, and so only for beam hopping"
    else:
        summary += f" on {system.amplifiers} amplifier(s)"
    if placement.beamwidth is None and len(layout) > 1:
        summary += "; the width follows their spacing, unless --beamwidth gives it"
    if columns.unread:
        summary += f". {_unread_note(columns.unread, layout)}"
    return system, [*columns.notes, summary]


def _unread_note(names: list[str], layout: BeamLayout) -> str:
    """Name every column that was not read, since only the user knows what each was meant for."""
    note = f"Columns not read: {listed(names, len(names))}"
    if layout.colour is None:
        return f"{note}; if one holds the colours, give --colour COLUMN"
    if layout.amplifier is None:
        return f"{note}; adjacent beams share amplifiers, unless you call a column amplifier"
    return note


def describe_beams(system: System) -> str:
    """Say how many beams there are and how wide: in degrees if they are seen from orbit."""
    beams = f"{system.beams:,} beam{'s' * (system.beams > 1)}"
    if system.layout is None or system.layout.satellite_longitude_deg is None:
        return f"{beams} of radius {system.radius_km:.1f} km"
    return f"{beams} of {beamwidth_of(system.radius_km):.4g}°"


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


def _colours(columns: Columns, wanted: WantedColumn) -> IntArray | None:
    """Return the colours from 0, if there are any. The file counts from 1 unless it has a 0."""
    if (column := columns.position(wanted)) is None:
        return None
    if names := columns.names[wanted]:
        raise ValueError(
            f"{columns.place(0, column)}: names such as {listed(names, 4)} do not say which "
            f"polarisation and half of the band a beam has; {_COLOURS}"
        )
    typed = columns.values[:, column]
    if len(wrong := np.flatnonzero(~np.isin(typed, range(5)))):
        place = columns.place(wrong[0], column)
        raise ValueError(f"{place}: {typed[wrong[0]]:g} is not a colour; {_COLOURS}")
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
    if (column := columns.position(_AMPLIFIER)) is None:
        return None
    typed = columns.values[:, 2]
    labels, amplifier, fed = np.unique(
        columns.values[:, column], return_inverse=True, return_counts=True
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
        names = columns.names[_AMPLIFIER]
        label = quoted(names[int(labels[shared])]) if names else f"{labels[shared]:.15g}"
        raise ValueError(
            f"amplifier {label} feeds the beams of {columns.line(one)} and "
            f"{columns.line(other)}, {problem}; {fix}"
        )
    return amplifier
