"""Name or describe a system, for titles and messages."""

from sat_env import System
from sat_env.seam.commands import describe_beams
from sat_env.seam.model import PRESETS


def preset_name(system: System) -> str | None:
    """Return the name of the preset that a system equals, if there is one."""
    names = ["paper"] if system.layout is None else PRESETS
    return next((name for name in names if system == System.preset(name)), None)


def describe(system: System) -> str:
    """Return a phrase such as "the 3gpp system" or "64 beams of 0.815° from 61°W"."""
    if name := preset_name(system):
        return "the paper's system" if name == "paper" else f"the {name} system"
    if system.layout is None:
        return f"{system.beams} beams"
    words = describe_beams(system)
    if (longitude := system.layout.satellite_longitude_deg) is not None:
        east = (longitude + 180) % 360 - 180
        words += f" from {abs(east):g}°{'W' if east < 0 else 'E'}"
    return words if system.interference else f"{words} without interference"
