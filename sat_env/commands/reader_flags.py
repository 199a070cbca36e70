"""The flags that say how to read a file of terminals or a layout, and the keywords they give."""

import argparse
import math
from typing import Any

from sat_env.files.config import ConfigFile
from sat_env.files.terminals.numbers import read_number
from sat_env.model.layout import altitude_of
from sat_env.model.orbit import beamwidth_of
from sat_env.model.system import System

# The keys of [system] whose values hold at one altitude only, and what to give in their place.
_KEYS_OF_ONE_ALTITUDE = {
    "free_space_loss_db": "put any loss beyond that of the distance in atmospheric_loss_db",
    "radius_km": "give the beams' width with --beamwidth",
}
# The flags that stand for keywords of `read_terminals`, each with its placeholder and help.
# A flag without a placeholder takes no value.
_BEAM_FLAGS = {
    "satellite": ("LON", "the satellite's longitude, west negative; lays beams over --terminals"),
    "satellite_lat": ("DEG", "its latitude, south negative (default: 0)"),
    "altitude": ("KM", "its height above the ground (default: that of --system, or geostationary)"),
    "beamwidth": ("DEG", "the beams' full width at half power, in place of --beams"),
    "layout": ("FILE", "your own beams: coordinates, colours (except for hopping), any amplifiers"),
    "colour": ("COLUMN", "the layout's column of colours, from 0 to 3 or from 1 to 4"),
}
_TERMINAL_FLAGS = {
    "row": (
        "LAT,LON,LAT,LON",
        "centres of the first and the last beam, which also set the beams' radius",
    ),
    "demand": ("COLUMN", "each terminal's demand in Mbps"),
    "weight": ("COLUMN", "sample each draw's users in proportion to this column"),
}
FILE_FLAGS = {
    "lat": ("COLUMN", "the column of latitudes: its name, or its number from 1"),
    "lon": ("COLUMN", "the column of longitudes: its name, or its number from 1"),
    "skip_bad_rows": ("", "skip and count rows with a missing or bad value, instead of stopping"),
    "sheet": ("NAME", "sheet to read, if several could be"),
    "encoding": ("NAME", "code page of a file that is not Unicode, such as cp1251"),
    "decimal": ("MARK", "point or comma, if the numbers leave it open (1,234)"),
}
READER_FLAGS = _BEAM_FLAGS | _TERMINAL_FLAGS | FILE_FLAGS


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--terminals` and the flags that `reader_keywords` reads."""
    terminals = parser.add_argument_group("your own terminals, in place of --traffic")
    terminals.add_argument(
        "--terminals",
        metavar="FILE",
        help="CSV, TSV, XLSX, XLS, ODS or GeoJSON with x_km and y_km, or latitude and longitude",
    )
    beams = parser.add_argument_group("beams over a map")
    for name, (placeholder, text) in READER_FLAGS.items():
        group = beams if name in _BEAM_FLAGS else terminals
        flag = f"--{name.replace('_', '-')}"
        if placeholder:
            group.add_argument(flag, metavar=placeholder, help=text)
        else:
            group.add_argument(flag, action="store_true", help=text)


def makes_layout(args: argparse.Namespace) -> bool:
    """Say whether the flags lay beams over a map, or read them from a file."""
    return args.satellite is not None or args.layout is not None


def reader_keywords(args: argparse.Namespace, file: ConfigFile, system: System) -> dict[str, Any]:
    """Return the keywords of `read_terminals`. The file may give the beams' number or radius."""
    keywords = {flag: getattr(args, flag) for flag in READER_FLAGS}
    keywords["satellite"] = _number(
        args.satellite, "--satellite takes degrees, such as 13, -61 or 61W", unit="longitude"
    )
    keywords["satellite_latitude"] = _number(
        keywords.pop("satellite_lat"),
        "--satellite-lat takes degrees, such as 46, -33 or 33S",
        unit="latitude",
    )
    keywords["altitude_km"] = _number(
        keywords.pop("altitude"), "--altitude takes kilometres, such as 600", unit="km"
    )
    keywords["beamwidth"] = _number(
        args.beamwidth, "--beamwidth takes degrees, such as 0.4", unit="°"
    )
    if args.satellite is not None and keywords["altitude_km"] is not None:
        _require_link_can_move(file, system, keywords["altitude_km"])
    if makes_layout(args):
        keywords["beams"] = args.beams
        if args.beams is None and args.beamwidth is None:
            if args.layout is None and "beams" in file.tables["system"]:
                keywords["beams"] = system.beams
            elif args.layout is not None and "radius_km" in file.tables["system"]:
                keywords["beamwidth"] = beamwidth_of(system.radius_km, altitude_of(system.layout))
    return keywords


def _require_link_can_move(file: ConfigFile, system: System, altitude_km: float) -> None:
    """Refuse a key that could be meant for the system's altitude or for another that is given."""
    own_km = altitude_of(system.layout)
    if altitude_km == own_km:
        return
    for key, remedy in _KEYS_OF_ONE_ALTITUDE.items():
        if key in file.tables["system"]:
            raise ValueError(
                f"{key} describes the system at {own_km:,g} km, from which --altitude moves it; "
                f"leave {key} out, and {remedy}"
            )


def _number(text: str | None, expected: str, unit: str) -> float | None:
    """Read the value of a flag, if it was given. `expected` begins the error for a bad one."""
    if text is None:
        return None
    value = read_number(text, ".", unit)
    if not math.isfinite(value):
        raise ValueError(f"{expected}; got {text!r}")
    return value


def refuse_flags_without_file(args: argparse.Namespace) -> None:
    """Refuse the flags that say how to read a file, if there is no file for them."""
    given = [flag for flag in READER_FLAGS if getattr(args, flag)]
    for flag in given:
        name = flag.replace("_", "-")
        if flag in _TERMINAL_FLAGS:
            raise ValueError(f"--{name} describes a file of terminals; add --terminals FILE")
        if args.layout is None:
            files = "--layout FILE" if flag == "colour" else "--terminals FILE or --layout FILE"
            if flag == "altitude":
                files += ", or else choose --system leo-600 or leo-1200"
            raise ValueError(f"--{name} goes with a file; add {files}")
