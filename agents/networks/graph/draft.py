"""The allocation that the network works on, and the limits that it must keep to.

Carriers and power are over their uniform values, so the band is 2 and the budget a mean of 1.
Every rule treats all beams at once and alike, so none can depend on how they are numbered.
"""

from collections.abc import Callable
from typing import NamedTuple

from agents.networks.graph.arrays import Array, columns, largest, library_of, relu, sigmoid
from agents.networks.graph.wiring import Wiring

FEWEST_CARRIERS = 0.005
"""Added to a number of carriers that is used as a divisor, since a beam may have none."""


class Draft(NamedTuple):
    """An allocation in the making, for K beams and E boundaries."""

    hidden: Array  # (K, width) the network's features of each beam
    wishes: Array  # (K, 2) for carriers and power, before any limit; 0 is uniform
    carriers: Array  # (K,)
    flow: Array  # (E,) the demand to move from the first beam to the second, before any limit


def clip_to_band(carriers: Array) -> Array:
    return carriers.clip(0, 2)


def within_band(
    wiring: Wiring, wanted: Array, clip: Callable[[Array], Array] = clip_to_band
) -> Array:
    """Return carriers that fit the band: each beam gives up half of its worst conflict's excess."""
    beam, rival = wiring.conflicts.T
    worst_rival = largest(wanted[rival], beam, library_of(wanted).zeros_like(wanted))
    return clip(wanted - relu(wanted + worst_rival - 2) / 2)


def whole(wiring: Wiring, carriers: Array) -> Array:
    """Round to whole carriers. Halves go down, so what fitted the band still does."""
    return library_of(carriers).floor(carriers * wiring.per_colour + 0.499) / wiring.per_colour


def power_and_gain(wiring: Wiring, draft: Draft) -> tuple[Array, Array]:
    """Return the power of each beam's amplifier, and the gain: its power per carrier.

    The power keeps to the amplifier's limit and to the budget.

    Wishes that exceed the budget are first lowered together, by one step of Newton's method, which
    spares the amplifiers that are at their limit. What excess is left is scaled away.
    """
    fed, wish = (wiring.amplifier_mean @ columns(draft.carriers, draft.wishes[:, 1])).T
    fed = fed + FEWEST_CARRIERS
    limit = wiring.power_limit
    log_odds = wish + library_of(fed).log(fed / (limit - 0.9))
    used = sigmoid(log_odds)
    power = limit * used

    spent, slope = wiring.system_mean(columns(power, power * (1 - used))).T
    power = limit * sigmoid(log_odds - relu(spent - 1) / (slope + 0.05))
    power = power / wiring.system_mean(power).clip(min=1)
    return power, power / fed + 1e-6


def leak_under(wiring: Wiring, carriers: Array, gain: Array) -> Array:
    """Estimate each beam's interference, over the signal that it would have at uniform power."""
    xp = library_of(gain)
    beam, source = wiring.interferers.T
    held = carriers[beam] + FEWEST_CARRIERS
    sent = carriers[source]
    # Beams that fill the band from opposite ends share only the carriers where they overlap.
    common = xp.where(wiring.same_end, xp.minimum(held, sent), relu(held + sent - 2))
    return wiring.leak @ (gain[source] * common / held)


def transfers_of(flow: Array, crossing: Array) -> Array:
    """Return each flow as a share of the demand that may cross that way. It may exceed 1."""
    return flow / available_demand(flow, crossing).clip(min=0.01)


def available_demand(flow: Array, crossing: Array) -> Array:
    """Return the demand that may cross each boundary in the direction of its flow."""
    forwards, backwards = crossing.T
    return library_of(flow).where(flow > 0, forwards, backwards)
