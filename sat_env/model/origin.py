"""Which of a system's fields were derived from others, so that they follow when those change."""

import math
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

from sat_env.model import presets

SIZES = ("users", "total_power_w", "max_amplifier_power_w")
DERIVABLE = ("beams", "layout", *SIZES)

_INPUTS = {"beams", "layout", "radius_km", "bandwidth_mhz", "total_power_w"}


class Origin(NamedTuple):
    """Where a system's `DERIVABLE` fields came from. Those that are not listed were given."""

    defaulted: tuple[str, ...] = ()  # left at None
    preset: str = "paper"
    from_preset: tuple[str, ...] = ()
    unknown: tuple[str, ...] = ()  # read from a file, which holds only the numbers

    def without(self, names: Set[str]) -> "Origin":
        """Return the origin after these fields were given."""

        def rest(listed: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in listed if name not in names)

        return Origin(rest(self.defaulted), self.preset, rest(self.from_preset), rest(self.unknown))


def derived_again(origin: Origin, fields: Mapping[str, Any], changed: Set[str]) -> dict[str, Any]:
    """Return the derived fields' new values as keywords of `System`, where None is the default."""
    if not changed & _INPUTS:
        return {}
    defaults = dict.fromkeys(origin.defaulted)
    given = {name: value for name, value in fields.items() if name not in origin.from_preset}
    keywords = presets.preset_keywords(origin.preset, given | defaults)
    return defaults | {name: keywords[name] for name in origin.from_preset}


def refuse_unknown_sizes(
    origin: Origin, before: Mapping[str, Any], after: Mapping[str, Any]
) -> None:
    """Refuse to keep a stored number that looks derived, where deriving it now gives another."""
    doubtful = [
        name
        for (name, old), (_, new) in zip(_usual_sizes(before), _usual_sizes(after), strict=True)
        if name in origin.unknown and math.isclose(before[name], old) and not math.isclose(old, new)
    ]
    if doubtful:
        kept = ", ".join(f"{name}={before[name]!r}" for name in dict.fromkeys(doubtful))
        raise ValueError(
            f"this system was stored, so it is not known whether {kept} should stay or follow the "
            "change; give each to dataclasses.replace too, as a number or as None for the default"
        )


def _usual_sizes(fields: Mapping[str, Any]) -> list[tuple[str, float]]:
    """Return each size that a default or a preset would give a system."""
    beams = fields["beams"]
    return [
        *presets.paper_sizes(beams).items(),
        *presets.sizes_3gpp(beams, fields["bandwidth_mhz"]).items(),
        ("max_amplifier_power_w", presets.amplifier_limit_w(fields["total_power_w"], beams)),
    ]
