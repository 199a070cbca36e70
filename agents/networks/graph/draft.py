"""The allocation that the network works on, and the limits that it must keep to.

Carriers and power are measured in units of their uniform values. So the whole band is 2, and the
budget allows a mean power of 1.
Every rule treats all beams at once and alike, so none can depend on how they are numbered.
"""

from collections.abc import Callable
from typing import NamedTuple

from agents.networks.graph.arrays import Array, columns, largest, library_of, relu, sigmoid
from agents.networks.graph.wiring import Wiring

FEWEST_CARRIERS = 0.005
"""Added to a number of carriers that is used as a divisor, since a beam may have none."""

_BAND = 2
_JUST_UNDER_HALF = 0.499
# With a wish of 0, an amplifier uses a share of its limit whose odds are
# fed_carriers / (limit - _ODDS_OFFSET). An offset of 1 would give exactly the uniform power to
# uniform carriers, but would divide by zero where the limit is 1.
_ODDS_OFFSET = 0.9
_NEWTON_DAMPING = 0.05  # Added to the slope, which is near 0 if all amplifiers are at their limit.
_LEAST_GAIN = 1e-6
_LEAST_CROSSING = 0.01  # The least divisor, for a boundary that hardly any demand may cross.

# The columns of `Draft.wishes`.
CARRIER_WISH = 0
POWER_WISH = 1


class Draft(NamedTuple):
    """An allocation in the making, for K beams and E boundaries."""

    hidden: Array  # (K, width) the network's features of each beam
    wishes: Array  # (K, 2) what each beam asks for, before any limit; 0 is the uniform share
    carriers: Array  # (K,)
    flow: Array  # (E,) the demand to move from the first beam to the second, before any limit


def clip_to_band(carriers: Array) -> Array:
    return carriers.clip(0, _BAND)


def within_band(
    wiring: Wiring, wanted: Array, clip: Callable[[Array], Array] = clip_to_band
) -> Array:
    """Return carriers that fit the band: each beam gives up half of its worst conflict's excess."""
    beam, rival = wiring.conflicts.T
    zeros = library_of(wanted).zeros_like(wanted)
    worst_rival = largest(wanted[rival], beam, zeros)  # The most that any rival of a beam wants.
    excess = relu(wanted + worst_rival - _BAND)
    return clip(wanted - excess / 2)


def whole(wiring: Wiring, carriers: Array) -> Array:
    """Round to whole carriers. Halves go down, so what fitted the band still does."""
    counts = library_of(carriers).floor(carriers * wiring.per_colour + _JUST_UNDER_HALF)
    return counts / wiring.per_colour


def power_and_gain(wiring: Wiring, draft: Draft) -> tuple[Array, Array]:
    """Return the power of each beam's amplifier, and the gain: its power per carrier.

    The power keeps to the amplifier's limit and to the budget.

    Wishes that exceed the budget are first lowered together, by one step of Newton's method, which
    spares the amplifiers that are at their limit. What excess is left is scaled away.
    """
    by_beam = columns(draft.carriers, draft.wishes[:, POWER_WISH])
    fed_carriers, wish = (wiring.amplifier_mean @ by_beam).T
    fed_carriers = fed_carriers + FEWEST_CARRIERS
    limit = wiring.power_limit
    log_odds = wish + library_of(fed_carriers).log(fed_carriers / (limit - _ODDS_OFFSET))
    used = sigmoid(log_odds)  # The share of its limit that the amplifier uses.
    power = limit * used

    # `slope` is the derivative of the power spent with respect to the log-odds.
    spent, slope = wiring.system_mean(columns(power, power * (1 - used))).T
    overspent = relu(spent - 1)
    power = limit * sigmoid(log_odds - overspent / (slope + _NEWTON_DAMPING))
    power = power / wiring.system_mean(power).clip(min=1)
    return power, power / fed_carriers + _LEAST_GAIN


def leak_under(wiring: Wiring, carriers: Array, gain: Array) -> Array:
    """Estimate each beam's interference, over the signal that it would have at uniform power."""
    xp = library_of(gain)
    beam, source = wiring.interferers.T
    held = carriers[beam] + FEWEST_CARRIERS
    sent = carriers[source]
    # Beams that fill the band from opposite ends share only the carriers where they overlap.
    common = xp.where(wiring.same_end, xp.minimum(held, sent), relu(held + sent - _BAND))
    return wiring.leak @ (gain[source] * common / held)


def transfers_of(flow: Array, crossing: Array) -> Array:
    """Return each flow as a share of the demand that may cross that way. It may exceed 1."""
    return flow / available_demand(flow, crossing).clip(min=_LEAST_CROSSING)


def available_demand(flow: Array, crossing: Array) -> Array:
    """Return the demand that may cross each boundary in the direction of its flow."""
    forwards, backwards = crossing.T
    return library_of(flow).where(flow > 0, forwards, backwards)
