"""The `ansi` render mode: a table of the beams, at most 80 columns wide."""

from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import geometry_of
from sat_env.viewer.beam_totals import beam_totals, figure, headline

_BAND_WIDTH = 8
_BAR_WIDTH = 16
_ROW = "{:>4} {:>7} {:>8} {:>4} {:<8} {:>7} {:>9} {:>8}  {}"


def describe_row(snapshot: Snapshot, outcome: Outcome | None) -> str:
    """Return one line for each beam: its users, carriers, amplifier and rates."""
    totals, geometry = beam_totals(snapshot, outcome), geometry_of(snapshot.system)
    longest_mbps = float(totals.requested_mbps.max()) or 1.0
    lines = [
        headline(snapshot, outcome),
        _ROW.format("", "", "of other", "", "", "amp.", "requested", "offered", "# offered"),
        _ROW.format("beam", "users", "cells", "", "carriers", "W", "Mbps", "Mbps", ". unmet"),
    ]
    for beam in range(snapshot.system.beams):
        requested, offered = totals.requested_mbps[beam], totals.offered_mbps[beam]
        bar = "#" * round(_BAR_WIDTH * offered / longest_mbps)
        bar = bar.ljust(round(_BAR_WIDTH * requested / longest_mbps), ".")
        carriers, band, power, rate = "-", "", "-", "-"
        if outcome is not None:
            carriers, rate = str(outcome.carriers[beam]), figure(offered)
            band = _band(
                geometry.band_half[beam], outcome.carriers[beam] / snapshot.system.carriers
            )
            amplifier = geometry.amplifier[beam]
            first = beam == geometry.amplifier_beams[amplifier, 0]
            power = figure(outcome.amplifier_power_w[amplifier]) if first else ""
        users = totals.users[beam], totals.borrowed[beam]
        lines.append(_ROW.format(beam, *users, carriers, band, power, figure(requested), rate, bar))
    return "".join(line.rstrip() + "\n" for line in lines)


def _band(half: int, share: float) -> str:
    """Draw the share of the band that a beam holds, from its own end."""
    held = "|" * max(round(_BAND_WIDTH * share), int(share > 0))
    return held.rjust(_BAND_WIDTH, ".") if half else held.ljust(_BAND_WIDTH, ".")
