"""Read GeoJSON points as a table: latitude, longitude, then the properties that are wanted."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from sat_env.files.terminals import table as tables
from sat_env.files.terminals.table import (
    CellValue,
    FileOptions,
    InputTable,
    NumberedRow,
    WantedColumn,
    quoted,
)

# Parsed JSON takes several times the memory of its text, so this is below the limit for tables.
MAX_CHARACTERS = 250_000_000

# The names of WGS 84 in degrees. 4326 and 4979 are its EPSG codes, without and with a height.
_WGS_84 = re.compile(r"CRS:?84|WGS ?84$|\b(?:4326|4979)\b", re.IGNORECASE)


def open_geojson(
    text: str, options: FileOptions, columns: Sequence[WantedColumn], notes: list[str]
) -> InputTable:
    """Return a row for each feature. If it is not a point, both coordinates hold its type."""
    if options.chooses_coordinates:
        raise ValueError("GeoJSON has its coordinates in its points; leave out --lat and --lon")
    features = _features(text)
    properties = [_members(feature.get("properties")) for feature in features]
    names = tuple(dict.fromkeys(name for members in properties for name in members))
    if len(names) > tables.MAX_COLUMNS:
        raise tables.too_many_columns("its table of properties")
    wanted = [name for column in columns for name in column.among(names)]
    if wanted and not names:
        raise ValueError(f"its features have no properties, so none is called {wanted[0]!r}")
    header_only = InputTable(options, notes, rows=lambda: iter(()), header=names)
    chosen = [names[tables.find_column(header_only, name)] for name in wanted]

    def rows() -> Iterator[NumberedRow]:
        with_properties = zip(features, properties, strict=True)
        for number, (feature, members) in enumerate(with_properties, start=1):
            cells = [_cell(members.get(name)) for name in chosen]
            yield number, _lat_lon(feature) + cells

    left_out = tuple(name for name in names if name not in chosen)
    return InputTable(options, notes, rows, ("latitude", "longitude", *chosen), left_out=left_out)


def _features(text: str) -> list[dict[str, Any]]:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"GeoJSON is limited to {MAX_CHARACTERS / 1e6:g} MB; convert it to CSV")
    if text.count('"Feature"') > tables.MAX_ROWS:
        raise tables.too_many_rows()
    try:
        document = _members(json.loads(text, parse_int=float, object_hook=_check_crs))
    except RecursionError:
        raise ValueError("it is nested too deeply to be GeoJSON points; export it again") from None
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}, character {error.colno} is not valid JSON ({error.msg}); "
            "save it as one GeoJSON FeatureCollection, or as CSV"
        ) from None
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list) or not features:
        raise ValueError("it is JSON with no GeoJSON features; save a FeatureCollection, or CSV")
    return [_members(feature) for feature in features]


def _check_crs(members: dict[str, Any]) -> dict[str, Any]:
    """Refuse another coordinate system, which older GeoJSON may declare on any of its objects."""
    crs = members.get("crs")
    if crs and members.keys() & {"features", "geometry", "coordinates"}:
        properties = _members(_members(crs).get("properties"))
        name = str(properties.get("name", crs))
        if not _WGS_84.search(name):
            raise ValueError(
                f"its crs is {quoted(name)}, not WGS 84; convert it, for example with "
                "ogr2ogr -t_srs EPSG:4326"
            )
    return members


def _lat_lon(feature: dict[str, Any]) -> list[CellValue]:
    match _members(feature.get("geometry")):
        case {"type": "Point", "coordinates": [lon, lat, *_]}:  # GeoJSON puts longitude first.
            return [_cell(lat), _cell(lon)]
        # GIS programs often save a point as a MultiPoint of one.
        case {"type": "MultiPoint", "coordinates": [[lon, lat, *_]]}:
            return [_cell(lat), _cell(lon)]
        case {"type": str(shape)} if shape.isalpha() and shape != "Point":
            return [shape, shape]
    return ["", ""]


def _members(value: object) -> dict[str, Any]:
    """Return a JSON object as it is, and any other value as an empty one."""
    return value if isinstance(value, dict) else {}


def _cell(value: object) -> CellValue:
    if value is None:
        return ""
    return value if isinstance(value, float) else str(value)
