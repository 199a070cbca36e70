"""The settings of beam hopping."""

import functools
import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from sat_env.kernels.hopping.arrays import BurstArrays, HoppingArrays
from sat_env.model import checks, printing
from sat_env.model.link import link_arrays
from sat_env.model.system import System, geometry_of

EPISODE_SLOTS = 300
ENOUGH_DEADLINES = 20
"""An episode of fewer deadlines than this understates the loss noticeably."""

MAX_DEADLINE_SLOTS = 1000
MAX_PACKETS = 1e11
"""The most packets in one time slot. Beyond it, rounding would distort the Poisson distribution."""

URGENCY = 10.0
"""In the `deadline` rule a new bit has the weight 1, and one about to expire this much more."""

POWER_RULE = "deadline-power"
NEEDS_FLEXIBLE_POWER = "needs Hopping(flexible_power=True), or --set flexible_power=true"

_SLACK = 1e-12  # Keeps rounding from refusing bursts that are exactly at a limit.

_RANGES = {
    "slot_ms": (1e-3, 1e4),
    "load": (0, 100),
    "burst_share": (0, 1),
    "burst_slots": (1, 1e9),
    "burst_gain": (1, 1e6),
    "packet_bits": (1, 1e12),
}


@dataclass(frozen=True, kw_only=True)
class Hopping:
    """How many beams are lit at once, how traffic arrives, and how long it may wait.

    The defaults are modelling choices, not measurements. The arguments are also its attributes.

    Args:
        lit_beams: The most cells that are lit in a time slot. None gives a fifth of the cells.
        slot_ms: The length of a time slot.
        load: The mean arrivals, as a share of what the lit beams carry without interference.
        burst_share: The share of the time that a cell spends in bursts. 0 means no bursts.
        burst_slots: The mean length of a burst, in time slots.
        burst_gain: A cell's arrivals in a burst, over its mean. Between bursts the rate drops,
            so that the long-run mean is unchanged.
        packet_bits: The size of a packet. A Poisson number of them arrives in each time slot.
        deadline_slots: In how many time slots traffic can be sent, counting that of its arrival.
        flexible_power: Whether a policy also chooses the power of each lit beam.

    Example:
        >>> Hopping(load=0.9).deadline_slots
        10
    """

    lit_beams: int | None = None
    slot_ms: float = 2.0
    load: float = 0.7
    burst_share: float = 0.2
    burst_slots: float = 12.0
    burst_gain: float = 3.4
    packet_bits: float = 12_000.0
    deadline_slots: int = 10
    flexible_power: bool = checks.later_field(False)

    def __repr__(self) -> str:
        return printing.as_call(self)

    def __post_init__(self) -> None:
        deadline = checks.whole_number("deadline_slots", self.deadline_slots, 1, MAX_DEADLINE_SLOTS)
        checks.set_fields(self, deadline_slots=deadline)
        checks.fields_in_ranges(self, _RANGES)
        checks.instance("flexible_power", self.flexible_power, bool)
        if self.lit_beams is not None:
            lit_beams = checks.whole_number("lit_beams", self.lit_beams, 1, checks.MAX_BEAMS)
            checks.set_fields(self, lit_beams=lit_beams)
        self._check_bursts()

    def _check_bursts(self) -> None:
        share = self.burst_share
        slots = self.burst_slots
        gain = self.burst_gain
        if share == 1:
            raise ValueError("burst_share must be below 1; for steady arrivals, use burst_share=0")
        if share * gain > 1 + _SLACK:
            raise ValueError(
                f"bursts of burst_gain={gain:g} for burst_share={share:g} of the time would bring "
                f"more than all the traffic; keep burst_gain at most "
                f"{_rounded(1 / share, ROUND_FLOOR)}, or burst_share at most "
                f"{_rounded(1 / gain, ROUND_FLOOR)}"
            )
        if share > slots * (1 - share) + _SLACK:
            raise ValueError(
                f"bursts of burst_slots={slots:g} cannot fill burst_share={share:g} of the time, "
                f"as a pause lasts at least one slot; burst_slots must be at least "
                f"{_rounded(share / (1 - share), ROUND_CEILING)}"
            )


def _rounded(limit: float, rounding: str) -> str:
    """Give a limit to four digits, rounded to the side on which it holds."""
    decimal = f"{limit:.14g}"  # Noise in the last digits must not tip the rounding.
    rounded = Context(prec=4, rounding=rounding).create_decimal(decimal)
    return f"{float(rounded):g}"


def deadline_rule(hopping: Hopping) -> str:
    """Return the name of the rule that `control="weights"` weights, and that policies must beat."""
    return POWER_RULE if hopping.flexible_power else "deadline"


def require_expiry(hopping: Hopping, slots: int) -> None:
    """Refuse an episode so short that every policy would lose nothing."""
    if slots < hopping.deadline_slots:
        raise ValueError(
            f"nothing can expire in an episode of {slots:,} slots with "
            f"deadline_slots={hopping.deadline_slots}, so every loss would be 0; "
            f"{_longer_episodes(hopping)}"
        )


def short_episode_note(hopping: Hopping, slots: int) -> str:
    """Return a note if an episode is short enough to understate the loss, or else ""."""
    if slots >= ENOUGH_DEADLINES * hopping.deadline_slots:
        return ""
    return (
        f"Episodes of {slots:,} slots understate the loss, as queues start empty and what waits at "
        f"the end is not lost; {_longer_episodes(hopping)}."
    )


def _longer_episodes(hopping: Hopping) -> str:
    enough = ENOUGH_DEADLINES * hopping.deadline_slots
    return f"use --steps {enough} or more, which is {ENOUGH_DEADLINES} deadlines"


@functools.lru_cache(maxsize=16)
def hopping_arrays(hopping: Hopping, system: System) -> HoppingArrays:
    """Return the kernels' form of the settings, or refuse them if they do not suit the system."""
    lit_beams = hopping.lit_beams or max(round(system.beams / 5), 1)
    if lit_beams > system.beams:
        raise ValueError(f"lit_beams is {lit_beams}, but the system has only {system.beams} cells")
    million_symbols = system.bandwidth_mhz * hopping.slot_ms / 1000
    peak_mbit = million_symbols * math.log1p(system.peak_snr) / math.log(2)
    packet_mbit = hopping.packet_bits / 1e6
    packets = hopping.load * hopping.burst_gain * lit_beams * peak_mbit / packet_mbit
    if packets > MAX_PACKETS:
        raise ValueError(
            f"up to {packets:.2g} packets would arrive in a time slot, and the limit is "
            f"{MAX_PACKETS:.0e}; raise packet_bits or lower slot_ms"
        )

    pairs = geometry_of(system).nearby if system.interference else np.empty((0, 2), int)
    cell, interferer = pairs.T
    entry = np.full((system.beams, system.beams), len(pairs), np.uint32)
    entry[cell, interferer] = np.arange(len(pairs))
    first_interferer = np.searchsorted(cell, np.arange(system.beams + 1))
    return HoppingArrays(
        lit_beams=lit_beams,
        load=hopping.load,
        packet_mbit=packet_mbit,
        peak_mbit=peak_mbit,
        bursts=_burst_arrays(hopping),
        link=link_arrays(system.rate_model, million_symbols, system.roll_off, system.margin_db),
        urgency=np.linspace(1, 1 + URGENCY, hopping.deadline_slots),
        first_interferer=first_interferer.astype(np.uint32),
        interferer=interferer.astype(np.uint32),
        entry=entry,
    )


def _burst_arrays(hopping: Hopping) -> BurstArrays:
    """Return the Markov chain that has the settings' bursts, and leaves the mean unchanged."""
    share = hopping.burst_share
    gain = hopping.burst_gain
    end_probability = 1 / hopping.burst_slots
    begin_probability = end_probability * share / (1 - share)
    quiet_gain = max(1 - share * gain, 0.0) / (1 - share)
    return BurstArrays(share, begin_probability, end_probability, gain, quiet_gain)
