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
# A step to within 1/20 of the bracket's width from one of its ends would hardly narrow it.
_BRACKET_PARTS = 20
# A beam's bound gets 1/8 of the tolerance. The rest is left for the search over gains.
_TOLERANCE_PARTS = 8
_NOT_FOUND = -1.0  # Stands for the price at an end of the bracket until that end is known.


class _Tangent(NamedTuple):
    """A beam's bound at one price of time, and its slope in that price."""

    price: float
    bound: float
    slope: float


@inlined
def _priced_cost(
    price: float, demand_mbps: float, rate_mbps: float, slowness: float
) -> tuple[float, float]:
    """Return the least of `unmet demand² + 2 * price * share` for a user, and the best share."""
    share = waterfill.share_at(price, demand_mbps, slowness)
    return (demand_mbps - share * rate_mbps) ** 2 + 2 * price * share, share


@compiled
def multipliers_for(line: UserLine, solution: RowSolution) -> FloatArray:
    """Return multipliers under which each beam would pick the users that it has in `solution`.

    A user that two beams can serve gets the mean of its priced costs in those beams. Any other
    user gets its cost when unserved, so that its beam never gains by leaving it out.
    """
    links = new_links(line)
    multiplier = np.zeros(len(line.user))
    for b, carriers in enumerate(solution.carriers):
        first, end = line.first_cut[b], line.last_cut[b + 1]  # All the users that it could serve.
        gain = solution.gain[b // 2]
        set_links(line, b, first, end, gain, links)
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
                if carriers == 0:
                    cost = demand**2
                multiplier[n] += cost / 2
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

    Every price of time gives such a bound, which is concave in that price. Newton's method raises
    it, until the tangents on either side show that it cannot rise by more than the tolerance. The
    search starts from `time_prices[b]`, and leaves the best price there.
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
    low = high = _Tangent(_NOT_FOUND, 0.0, 0.0)  # The best price lies between these two.
    for _ in range(_MOST_NEWTON_STEPS):
        bound = -2 * price * carriers
        excess = -float(carriers)  # the time that the picked users want beyond the carriers
        curvature = 0.0  # how fast a higher price cuts the excess
        for n in range(len(demand_mbps)):
            cost, share = _priced_cost(price, demand_mbps[n], rate_mbps[n], slowness[n])
            # The beam picks a user that lowers its cost. Multiplying by this avoids a branch.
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
        has_time_to_spare = price == 0 and excess <= 0
        has_converged = excess * excess < tolerance * curvature
        if has_time_to_spare or has_converged:
            break
        # Without curvature Newton's step is undefined, so take one that grows with the price.
        step = excess / curvature if curvature > 0 else (4 * price + 1) * excess
        price = max(price + step, 0.0)
        if low.price != _NOT_FOUND and high.price != _NOT_FOUND:
            # The two tangents cross at the apex, and the bound is nowhere above that crossing.
            gap_at_zero = high.bound - low.bound + low.slope * low.price - high.slope * high.price
            apex = gap_at_zero / (low.slope - high.slope)
            bound_at_apex = low.bound + low.slope * (apex - low.price)
            if bound_at_apex - best < tolerance:
                break
            margin = (high.price - low.price) / _BRACKET_PARTS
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
    per_beam = tolerance / _TOLERANCE_PARTS

    def bound_at(j: int, m: int, n: int, gain: float) -> float:
        first = _beam_bound(line, 2 * j, m, gain, multiplier, per_beam, links, time_prices)
        second = _beam_bound(line, 2 * j + 1, n, gain, multiplier, per_beam, links, time_prices)
        return first + second

    for j, m, n in np.ndindex(wanted.shape):
        if not wanted[j, m, n]:
            continue
        carriers_fed = m + n
        price_per_gain = power_price * carriers_fed
        gain = line.amplifier_limit / max(carriers_fed, 1) if flexible_power else 1.0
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

        # The Lagrangian's constant terms are shared out among the amplifiers. Each takes the
        # multipliers of one stretch of the line, and an equal part of the budget's price.
        first_beam = 2 * j
        for user in range(line.first_cut[first_beam], line.first_cut[first_beam + 2]):
            least += multiplier[user]
        bounds[j, m, n] = least - power_price * line.budget / amplifiers
    return bounds
