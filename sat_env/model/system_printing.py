"""A system prints as the shortest call that makes it, which may start from a preset."""

import contextlib
import dataclasses
from typing import TYPE_CHECKING, Any

from sat_env.model import printing, system_arguments
from sat_env.model.presets import PRESETS, preset_keywords

if TYPE_CHECKING:
    from sat_env.model.system import System


def shortest_call(system: "System") -> str:
    """Return a call such as `System(beams=12)` or `System.preset('3gpp', users=500)`."""
    kind = type(system).__name__
    calls = [printing.call(kind, **_overrides(system, "paper"))]
    if system.layout is not None:
        for name in PRESETS:
            with contextlib.suppress(ValueError):  # A preset refuses a layout at another altitude.
                calls.append(printing.call(f"{kind}.preset", name, **_overrides(system, name)))
    # A layout prints only as a summary, so a call that needs none says more.
    return min(calls, key=lambda call: ("layout=" in call, len(call)))


def _overrides(system: "System", preset: str) -> dict[str, Any]:
    """Return the keywords that turn a preset into a system."""
    layout = {} if system.layout is None else {"layout": system.layout}
    given: dict[str, Any] = {}
    # They are added one at a time, since later fields follow earlier ones, as power follows beams.
    changed = printing.changed_fields(system, _implied(preset, layout))
    for field in dataclasses.fields(system):
        if field.name in changed:
            given[field.name] = changed[field.name]
            changed = printing.changed_fields(system, _implied(preset, layout | given))
    for shorter in (given, {"beams": system.beams} | given):
        with contextlib.suppress(ValueError):  # So many beams may not fit on the Earth.
            if preset_keywords(preset, shorter).get("layout") == system.layout:
                return shorter
    return layout | given


def _implied(preset: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that a preset and some keywords set, and those that follow from them."""
    keywords = preset_keywords(preset, given)
    beams = system_arguments.checked_beams(keywords.get("beams"), keywords.get("layout"))
    power_w = system_arguments.checked_total_power_w(keywords.get("total_power_w"), beams)
    following = {
        "beams": beams,
        "users": system_arguments.checked_users(None, beams),
        "total_power_w": power_w,
        "max_amplifier_power_w": system_arguments.default_amplifier_limit_w(power_w, beams),
    }
    return following | keywords
