"""Explain why no place is inside a beam, and name the likeliest mistake."""

import dataclasses

import numpy as np

from sat_env.files.terminals.geography import RowOnMap, lay_row, project
from sat_env.kernels.arrays import FloatArray
from sat_env.model.covering import LOWEST_ELEVATION_DEG, inside
from sat_env.model.orbit import Viewpoint, mean_longitude
from sat_env.model.system import System

_MAX_SAMPLE = 100_000
# Factors of (latitude, longitude) that would mend a wrong sign in either of them, or in both.
_WRONG_SIGNS = ([1, -1], [-1, 1], [-1, -1])


def explain_km(places: FloatArray, system: System) -> ValueError:
    """Return the error for places given in kilometres."""
    centres = system.beam_centres_km
    radius = system.radius_km
    reach = np.array([centres.min(axis=0) - radius, centres.max(axis=0) + radius])
    advice = "Measure from the same origin as the beams' centres."
    if inside(_swapped(places), system).any():
        advice = "x_km and y_km look swapped."
    elif _look_like_metres(places, system, reach_km=reach.max()):
        advice = "They may be in metres."
    elif system.layout is None:
        advice = "Measure from the centre of the first beam, with x along the row."
    beams = f"the beams cover {_spans(reach, 'x_km', 'y_km')}"
    return _none_inside(places, f"{_spans(places, 'x_km', 'y_km')}; {beams}", advice)


def _look_like_metres(places: FloatArray, system: System, reach_km: float) -> bool:
    """Say whether some places lie far beyond the beams, and most would be inside as metres."""
    most_would_be_inside = inside(places / 1000, system).mean() > 0.5
    return bool(most_would_be_inside and np.abs(places).max() > 10 * reach_km)


def _swapped(places: FloatArray) -> FloatArray:
    """Return places with their two coordinates exchanged."""
    return places[:, ::-1]


def explain_deg(places: FloatArray, beam_row: RowOnMap, system: System) -> ValueError:
    """Return the error for latitudes and longitudes that miss a row."""
    centres = beam_row.centres_deg
    stride = len(places) // _MAX_SAMPLE + 1
    sample = places[::stride]

    def covers(row: RowOnMap, guess: FloatArray) -> bool:
        latitudes = guess[:, 0]
        valid = guess[np.abs(latitudes) <= 90]
        beams = dataclasses.replace(system, radius_km=row.radius_km)
        return len(valid) > 0 and bool(inside(project(row, valid), beams).any())

    # The coordinates may be swapped in the file, or in --row, which moves the beams.
    swapped_ends = _swapped(centres[[0, -1]])
    swapped_row = None
    swapped_latitudes = swapped_ends[:, 0]
    if np.abs(swapped_latitudes).max() <= 90:
        swapped_row = lay_row(swapped_ends.ravel().tolist(), system.beams)
    advice = "Latitude and longitude do not look swapped"
    if covers(beam_row, _swapped(sample)) or (swapped_row and covers(swapped_row, sample)):
        advice = "Latitude and longitude look swapped, in the file or in --row."
    elif any(covers(beam_row, sample * signs) for signs in _WRONG_SIGNS):
        advice += ", but a sign looks wrong: south and west are negative."
    else:
        advice += "; move --row over the data."
    where = f"{_spans(places)}; the beams' centres at {_spans(centres)}"
    return _none_inside(places, where, advice)


def explain_view(places: FloatArray, viewpoint: Viewpoint, system: System) -> ValueError:
    """Return the error for latitudes and longitudes that miss a layout seen from orbit."""
    centres = viewpoint.from_view(system.beam_centres_km)
    on_earth = np.isfinite(centres[:, 0])
    centres = centres[on_earth]
    where = _spans(places)
    if len(centres):
        where += f"; the beams' centres at {_spans(centres)}"
    return _none_inside(places, where, "--satellite LON, without --layout, lays beams over them.")


def explain_hidden(places: FloatArray, viewpoint: Viewpoint) -> ValueError:
    """Return the error for a map that the satellite cannot see."""
    latitudes, longitudes = places.T
    longitude = mean_longitude(longitudes)
    advice = "no geostationary satellite can, so check that latitude and longitude are not swapped"
    # A geostationary satellite is highest when it has the longitude of the place.
    at_longitude_zero = places * [1, 0]
    _, best_elevation_deg = Viewpoint(0.0).to_view(at_longitude_zero)
    if not viewpoint.is_geostationary:
        # A low satellite above the middle of the places might still see none of them. So the
        # advice puts it above the place that is nearest to the middle.
        _, from_middle_deg = Viewpoint(longitude, latitudes.mean()).to_view(places)
        latitude, longitude = places[from_middle_deg.argmax()]
        advice = (
            f"south and west are negative, and --satellite {longitude:z.1f} "
            f"--satellite-lat {latitude:z.1f} is above one of them"
        )
    elif (best_elevation_deg >= LOWEST_ELEVATION_DEG).any():
        advice = f"west is negative, and --satellite {round(longitude)} is nearer"
    return ValueError(
        f"a satellite at {viewpoint} cannot see any of its {len(places):,} rows "
        f"from {LOWEST_ELEVATION_DEG:g}° of elevation or more. "
        f"They lie at {_spans(places)}; {advice}"
    )


def _none_inside(places: FloatArray, where: str, advice: str) -> ValueError:
    return ValueError(
        f"none of its {len(places):,} rows is inside a beam. They lie at {where}. {advice}"
    )


def _spans(points: FloatArray, first: str = "latitude", second: str = "longitude") -> str:
    axes = zip((first, second), points.T, strict=True)
    return ", ".join(f"{name} {axis.min():g} to {axis.max():g}" for name, axis in axes)
