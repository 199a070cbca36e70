"""The `ansi` render mode on a layout: a map of the load in digits, then a table of the beams."""

import numpy as np

from sat_env.kernels.arrays import FloatArray
from sat_env.model.layout import viewpoint_of
from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.viewer.beam_totals import beam_totals, headline, short_number
from sat_env.viewer.layout.quantities import beam_quantities

_MAP_COLUMNS = 80
_MAP_ROWS = 40
_ROW = "{:>4} {:>8} {:>8} {:>7} {:>8} {:>8} {:>7} {:>9} {:>7} {:>5}"


def describe_layout(snapshot: Snapshot, outcome: Outcome | None) -> str:
    """Return a map of the load, and a line for each beam."""
    system = snapshot.system
    totals = beam_totals(snapshot, outcome)
    _, carriers, power_w, sinr_db = beam_quantities(snapshot, outcome).as_shown()
    viewpoint = viewpoint_of(system.layout)
    if viewpoint is None:
        places = system.beam_centres_km
        names = ("x km", "y km")
        form = ".0f"
    else:
        places = viewpoint.from_view(system.beam_centres_km)
        names = ("lat", "lon")
        form = ".2f"
    ratio = "SINR" if system.interference else "SNR"
    lines = [
        headline(snapshot, outcome),
        f"Each beam's load, from 0 to 9 for {short_number(totals.requested_mbps.max())} Mbps:",
        *_load_map(system, totals.requested_mbps.astype(float)),
        _ROW.format("", "", "", "", "of other", "", "power", "requested", "offered", ratio),
        _ROW.format("beam", *names, "users", "cells", "carriers", "W", "Mbps", "Mbps", "dB"),
    ]
    for beam, place in enumerate(places):
        lines.append(
            _ROW.format(
                beam,
                *(_or_dash(part, form) for part in place),
                totals.users[beam],
                totals.borrowed[beam],
                _or_dash(carriers[beam], ".0f"),
                "-" if outcome is None else short_number(power_w[beam]),
                short_number(totals.requested_mbps[beam]),
                "-" if outcome is None else short_number(totals.offered_mbps[beam]),
                _or_dash(sinr_db[beam], ".1f"),
            )
        )
    return "".join(line.rstrip() + "\n" for line in lines)


def _load_map(system: System, load_mbps: FloatArray) -> list[str]:
    """Put a digit at each beam's centre. Where two beams share a character, the busier shows."""
    x_km, y_km = system.beam_centres_km.T
    first_km, second_km = system.beam_centres_km[system.boundaries.T]
    gaps_km = np.linalg.norm(first_km - second_km, axis=1)
    spacing_km = np.median(gaps_km) if len(gaps_km) else 2 * system.radius_km
    # If there is room, each row of a hexagonal layout gets one line and each beam two columns.
    column_km = max(spacing_km / 2, np.ptp(x_km) / (_MAP_COLUMNS - 1))
    row_km = max(spacing_km * np.sqrt(3) / 2, np.ptp(y_km) / (_MAP_ROWS - 1))
    column = np.round((x_km - x_km.min()) / column_km).astype(int)
    row = np.round((y_km.max() - y_km) / row_km).astype(int)
    digits = np.full((row.max() + 1, column.max() + 1), -1)  # -1 is a place without a beam.
    load_digit = np.round(9 * load_mbps / (load_mbps.max() or 1)).astype(int)
    np.maximum.at(digits, (row, column), load_digit)
    return ["".join(" " if digit < 0 else str(digit) for digit in line) for line in digits]


def _or_dash(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else "-"
