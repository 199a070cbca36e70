"""The `ansi` render mode on a row: a table of the beams, at most 80 columns wide."""

from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, geometry_of
from sat_env.viewer.beam_totals import beam_totals, headline, short_number

_BAND_WIDTH = 8
_BAR_WIDTH = 16
_ROW = "{:>4} {:>7} {:>8} {:>4} {:<8} {:>7} {:>9} {:>8}  {}"


def describe_row(snapshot: Snapshot, outcome: Outcome | None) -> str:
    """Return one line for each beam: its users, carriers, amplifier and rates."""
    totals = beam_totals(snapshot, outcome)
    longest_mbps = float(totals.requested_mbps.max()) or 1.0
    lines = [
        headline(snapshot, outcome),
        _ROW.format("", "", "of other", "", "", "amp.", "requested", "offered", "# offered"),
        _ROW.format("beam", "users", "cells", "", "carriers", "W", "Mbps", "Mbps", ". unmet"),
    ]
    for beam in range(snapshot.system.beams):
        requested_mbps = totals.requested_mbps[beam]
        offered_mbps = totals.offered_mbps[beam]
        bar = "#" * round(_BAR_WIDTH * offered_mbps / longest_mbps)
        bar = bar.ljust(round(_BAR_WIDTH * requested_mbps / longest_mbps), ".")
        line = _ROW.format(
            beam,
            totals.users[beam],
            totals.borrowed[beam],
            "-" if outcome is None else str(outcome.carriers[beam]),
            "" if outcome is None else _band(snapshot.system, outcome, beam),
            "-" if outcome is None else _power(snapshot.system, outcome, beam),
            short_number(requested_mbps),
            "-" if outcome is None else short_number(offered_mbps),
            bar,
        )
        lines.append(line)
    return "".join(line.rstrip() + "\n" for line in lines)


def _band(system: System, outcome: Outcome, beam: int) -> str:
    """Draw the share of the band that a beam holds, from the end at which its colour starts."""
    share = outcome.carriers[beam] / system.carriers
    least_marks = 1 if share > 0 else 0
    held = "|" * max(round(_BAND_WIDTH * share), least_marks)
    if geometry_of(system).band_half[beam]:
        return held.rjust(_BAND_WIDTH, ".")
    return held.ljust(_BAND_WIDTH, ".")


def _power(system: System, outcome: Outcome, beam: int) -> str:
    """Write an amplifier's power, but only on the line of its first beam."""
    geometry = geometry_of(system)
    amplifier = geometry.amplifier[beam]
    first_beam = geometry.amplifier_beams[amplifier, 0]
    if beam != first_beam:
        return ""
    return short_number(outcome.amplifier_power_w[amplifier])
