"""Read a file of beams: their centres, and perhaps their colours and amplifiers."""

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
from sat_env.model.layout import BeamLayout, viewpoint_of
from sat_env.model.orbit import Viewpoint, beamwidth_of, radius_of
from sat_env.model.system import System

_SAME_PLACE_KM = 1e-3
_COLOUR_COLUMN = 2  # Among the values that are read, any colours follow the two coordinates.
_COLOUR_ADVICE = (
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
    data = read_bytes(Path(path), MAX_BYTES)
    viewpoint = placement.viewpoint(system)
    geographic = viewpoint is not None
    try:
        columns = read_columns(data, options, geographic, [colours, _AMPLIFIER], _NEEDS_SATELLITE)
        if len(columns.values) > MAX_BEAMS:
            raise ValueError(
                f"it has {len(columns.values):,} beams, and the limit is {MAX_BEAMS:,}; "
                "keep the region that you need"
            )
        centres_km = _centres(columns, viewpoint)
        colour = _colours(columns, colours)
        amplifier = None if colour is None else _amplifiers(columns, colour)
        satellite_position = viewpoint or ()  # Its longitude, latitude and altitude.
        layout = BeamLayout(centres_km, colour, amplifier, *satellite_position)
        if placement.beamwidth is None:
            radius_km = covering.radius_to_suit(system, layout)
        else:
            radius_km = radius_of(placement.beamwidth, placement.altitude_over(system))
        system = covering.with_beams(system, layout, radius_km)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return system, [*columns.notes, _summary(system, layout, placement, columns)]


def _summary(system: System, layout: BeamLayout, placement: Placement, columns: Columns) -> str:
    summary = describe_beams(system)
    if layout.colour is None:
        summary += " with no colours, and so only for beam hopping"
    else:
        summary += f" on {system.amplifiers} amplifier(s)"
    if placement.beamwidth is None and len(layout) > 1:
        summary += "; the width follows their spacing, unless --beamwidth gives it"
    if columns.unread:
        summary += f". {_unread_note(columns.unread, layout)}"
    return summary


def _unread_note(names: list[str], layout: BeamLayout) -> str:
    """Name every column that was not read, since only the user knows what each was meant for."""
    note = f"Columns not read: {listed(names, most=len(names))}"
    if layout.colour is None:
        return f"{note}; if one holds the colours, give --colour COLUMN"
    if layout.amplifier is None:
        return f"{note}; adjacent beams share amplifiers, unless you call a column amplifier"
    return note


def describe_beams(system: System) -> str:
    """Say how many beams there are and how wide: in degrees if they are seen from orbit."""
    beams = "1 beam" if system.beams == 1 else f"{system.beams:,} beams"
    viewpoint = viewpoint_of(system.layout)
    if viewpoint is None:
        return f"{beams} of radius {system.radius_km:.1f} km"
    return f"{beams} of {beamwidth_of(system.radius_km, viewpoint.altitude_km):.4g}°"


def _centres(columns: Columns, viewpoint: Viewpoint | None) -> FloatArray:
    """Return the centres in km. Refuse one beyond the horizon, or two in the same place."""
    from scipy.spatial import KDTree

    places = columns.values[:, :2]
    centres_km = places
    if viewpoint is not None:
        centres_km, elevation_deg = viewpoint.to_view(places)
        hidden = np.flatnonzero(elevation_deg < 0)
        if len(hidden):
            latitude, longitude = places[hidden[0]]
            flags = "--satellite, where west is"
            if not viewpoint.is_geostationary:
                flags = "--satellite and --satellite-lat, where west and south are"
            raise ValueError(
                f"{columns.line(hidden[0])}: a satellite at {viewpoint} cannot see "
                f"the beam at latitude {latitude:g}, longitude {longitude:g} ({len(hidden):,} of "
                f"{len(places):,} beams are beyond its horizon); check {flags} "
                "negative, or remove them"
            )
    pairs = KDTree(centres_km).query_pairs(_SAME_PLACE_KM)
    if pairs:
        first, second = min(pairs)
        raise ValueError(
            f"the beams of {columns.line(first)} and {columns.line(second)} are in the same place "
            f"({places[first, 0]:g}, {places[first, 1]:g}); remove one"
        )
    return centres_km


def _colours(columns: Columns, wanted: WantedColumn) -> IntArray | None:
    """Return the colours from 0, if there are any. The file counts from 1 unless it has a 0."""
    column = columns.position(wanted)
    if column is None:
        return None
    names = columns.names[wanted]
    if names:
        raise ValueError(
            f"{columns.place(0, column)}: names such as {listed(names, most=4)} do not say which "
            f"polarisation and half of the band a beam has; {_COLOUR_ADVICE}"
        )
    typed = columns.values[:, column]
    wrong = np.flatnonzero(~np.isin(typed, (0, 1, 2, 3, 4)))
    if len(wrong):
        place = columns.place(wrong[0], column)
        raise ValueError(f"{place}: {typed[wrong[0]]:g} is not a colour; {_COLOUR_ADVICE}")
    if typed.min() == 0 and typed.max() == 4:
        raise ValueError(
            f"{columns.line(typed.argmin())} has colour 0, and {columns.line(typed.argmax())} has "
            f"colour 4; {_COLOUR_ADVICE}"
        )
    if typed.min() > 0 and typed.max() < 4:
        columns.notes.append(
            "no colour is 0 or 4, so they are taken to run from 1 to 4: "
            "1 and 2 share one polarisation, and 3 has the other"
        )
    first_colour = 1 if typed.min() > 0 else 0
    return typed.astype(np.int64) - first_colour


def _amplifiers(columns: Columns, colour: IntArray) -> IntArray | None:
    """Check the amplifiers as `BeamLayout` does, but name the lines and colours as typed."""
    column = columns.position(_AMPLIFIER)
    if column is None:
        return None
    typed = columns.values[:, _COLOUR_COLUMN]
    polarisation = colour // 2
    labels, amplifier, beams_fed = np.unique(
        columns.values[:, column], return_inverse=True, return_counts=True
    )
    lowest = int(typed[0]) - colour[0]  # The file counts its colours from this number.
    fix = (
        f"an amplifier feeds one beam, or colours {lowest} and {lowest + 1}, "
        f"or {lowest + 2} and {lowest + 3}"
    )
    for shared in np.flatnonzero(beams_fed > 1):
        first, second, *more = np.flatnonzero(amplifier == shared)
        if more:
            cause = f"and {len(more)} more"
        elif polarisation[first] != polarisation[second]:
            cause = f"whose colours {typed[first]:g} and {typed[second]:g} differ in polarisation"
        elif colour[first] == colour[second]:
            cause = f"which both have colour {typed[first]:g}"
        else:
            continue
        names = columns.names[_AMPLIFIER]
        label = quoted(names[int(labels[shared])]) if names else f"{labels[shared]:.15g}"
        raise ValueError(
            f"amplifier {label} feeds the beams of {columns.line(first)} and "
            f"{columns.line(second)}, {cause}; {fix}"
        )
    return amplifier
