"""A Lagrangian relaxation of a row, which bounds each amplifier's cost by itself.

Three constraints are relaxed: that each user is served by exactly one beam, each beam's limit on
time, and the budget of power. The first has one *multiplier* for each user, which the beam that
picks the user takes off its cost. Those of the other two are called *prices*, of time and of power.
Any multipliers, and any prices that are not negative, give a lower bound.

The caller chooses the multipliers and the price of power. This file maximises over each beam's
price of time, and minimises over each amplifier's gain.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.row.search.costs import Links, new_links, set_links
from baselines.policies.row.search.line import RowSolution, UserLine
from sat_env.seam.kernels import HUGE, compiled, inlined, kernel, waterfill
from sat_env.seam.model import BoolArray, FloatArray

_GOLDEN = (5**0.5 - 1) / 2
_GOLDEN_SECTIONS = 14
_MOST_NEWTON_STEPS = 40


class _Tangent(NamedTuple):
    """A beam's bound at one price of time, and its slope in that price."""

    price: float
    bound: float
    slope: float


@inlined
def _priced_cost(
    price: float, demand_mbps: float, rate_mbps: float, slowness: float
) -> tuple[float, float]:
    """Return a user's least squared unmet demand plus 2 price share, and that share."""
    share = waterfill.share_at(price, demand_mbps, slowness)
    return (demand_mbps - share * rate_mbps) ** 2 + 2 * price * share, share


@compiled
def multipliers_for(line: UserLine, solution: RowSolution) -> FloatArray:
    """Return multipliers under which each beam would pick the users that it has in `solution`.

    A shared user's is midway between its priced costs in its two beams. Any other's is its cost
    when unserved, so that its beam never gains by leaving it out.
    """
    links = new_links(line)
    multiplier = np.zeros(len(line.user))
    for b, carriers in enumerate(solution.carriers):
        first, end = line.first_cut[b], line.last_cut[b + 1]
        set_links(line, b, first, end, solution.gain[b // 2], links)
        served = slice(solution.cut[b], solution.cut[b + 1])
        price = waterfill.pooled_price(
            line.demand_mbps[served], links.slowness[served], max(carriers, 1)
        )
        for n in range(first, end):
            demand = line.demand_mbps[n]
            has_one_beam = line.last_cut[b] <= n < line.first_cut[b + 1]
            if has_one_beam:
                multiplier[n] = demand**2
            else:
                cost, _ = _priced_cost(price, demand, links.rate_mbps[n], links.slowness[n])
                multiplier[n] += (cost if carriers else demand**2) / 2
    return multiplier


@kernel
def _beam_bound(
    line: UserLine,
    b: int,
    carriers: int,
    gain: float,
    multiplier: FloatArray,
    tolerance: float,
    links: Links,
    time_prices: FloatArray,
) -> float:
    """Return a lower bound on the beam's cost less its users' multipliers.

    Every price of time gives one, and it is concave in that price. Newton's steps climb it, until
    the tangents on either side show that it cannot rise by more than the tolerance. They start
    from `time_prices[b]`, and leave the best price there.
    """
    if carriers == 0:
        return 0.0  # No multiplier is above its user's cost when unserved.
    first, end = line.first_cut[b], line.last_cut[b + 1]
    set_links(line, b, first, end, gain, links)
    demand_mbps = line.demand_mbps[first:end]
    rate_mbps = links.rate_mbps[first:end]
    slowness = links.slowness[first:end]
    multiplier = multiplier[first:end]
    price = time_prices[b]
    best = -HUGE
    low = high = _Tangent(-1.0, 0.0, 0.0)  # The ends of the bracket; a price of -1 is "not found".
    for _ in range(_MOST_NEWTON_STEPS):
        bound = -2 * price * carriers
        excess = -float(carriers)  # the time that the picked users want beyond the carriers
        curvature = 0.0  # how fast a higher price cuts the excess
        for n in range(len(demand_mbps)):
            cost, share = _priced_cost(price, demand_mbps[n], rate_mbps[n], slowness[n])
            picked = cost < multiplier[n]
            bound += picked * (cost - multiplier[n])
            excess += picked * share
            curvature += (picked & (share < 1)) * slowness[n] ** 2
        if bound > best:
            best = bound
            time_prices[b] = price
        if excess > 0:
            low = _Tangent(price, bound, 2 * excess)
        else:
            high = _Tangent(price, bound, 2 * excess)
        if (price == 0 and excess <= 0) or excess * excess < tolerance * curvature:
            break
        step = excess / curvature if curvature > 0 else (4 * price + 1) * excess
        price = max(price + step, 0.0)
        if low.price >= 0 and high.price >= 0:
            # The two tangents cross at the apex, and the bound is nowhere above that crossing.
            gap_at_zero = high.bound - low.bound + low.slope * low.price - high.slope * high.price
            apex = gap_at_zero / (low.slope - high.slope)
            if low.bound + low.slope * (apex - low.price) - best < tolerance:
                break
            margin = (high.price - low.price) / 20
            if not low.price + margin < price < high.price - margin:
                price = apex
    return best


@compiled
def amplifier_bounds(
    line: UserLine,
    multiplier: FloatArray,
    flexible_power: bool,
    power_price: float,
    wanted: BoolArray,
    tolerance: float,
) -> FloatArray:
    """Return `bound[j, m, n]`, where wanted, for amplifier j with m and n carriers in its beams.

    For any plan, the sum of its amplifiers' bounds is at most the row's cost.
    """
    amplifiers = len(wanted)
    bounds = np.full(wanted.shape, -HUGE)
    links = new_links(line)
    time_prices = np.zeros(2 * amplifiers)
    per_beam = tolerance / 8

    def bound_at(j: int, m: int, n: int, gain: float) -> float:
        first = _beam_bound(line, 2 * j, m, gain, multiplier, per_beam, links, time_prices)
        second = _beam_bound(line, 2 * j + 1, n, gain, multiplier, per_beam, links, time_prices)
        return first + second

    for j, m, n in np.ndindex(wanted.shape):
        if not wanted[j, m, n]:
            continue
        price_per_gain = power_price * (m + n)
        gain = line.amplifier_limit / max(m + n, 1) if flexible_power else 1.0
        least = bound_at(j, m, n, gain) + price_per_gain * gain
        if price_per_gain > 0:
            # A golden-section search finds a good value to prove; the proof does not rest on it.
            # `near` and `far` are the ends of its bracket, by their distance from the best gain.
            best = gain
            near = gain
            far = 0.0
            for _ in range(_GOLDEN_SECTIONS):
                trial = best + (1 - _GOLDEN) * (far - best)
                value = bound_at(j, m, n, trial) + price_per_gain * trial
                if value < least:
                    least = value
                    near = best
                    best = trial
                else:
                    far = trial
                if abs(near - best) > abs(far - best):
                    far, near = near, far
            # Less power never lowers the cost. So the bound at one gain proves `least - tolerance`
            # for all gains from there down to where the power saved could make up the difference.
            while gain > 0:
                bound = bound_at(j, m, n, gain)
                least = min(least, bound + price_per_gain * gain)
                gain = (least - tolerance - bound) / price_per_gain
            least -= tolerance

        # The Lagrangian's constant terms are shared out among the amplifiers.
        for user in range(line.first_cut[2 * j], line.first_cut[2 * j + 2]):
            least += multiplier[user]
        bounds[j, m, n] = least - power_price * line.budget / amplifiers
    return bounds
