"""Bound each amplifier by itself, given a price for power and a reward for serving each user.

Every user is served by exactly one beam, so for any rewards the row's cost is their sum plus, for
each beam, the cost of its users less their rewards. Letting each beam pick its own users, and
pricing its time in place of limiting it, can only lower that.
"""

import numpy as np

from baselines.search.costs import set_links
from baselines.search.line import Line, Solution
from sat_env.kernels.jit import compiled, inlined, kernel
from sat_env.kernels.records import HUGE, BoolArray, FloatArray
from sat_env.kernels.scheduling.waterfill import pooled_price, share_at

_GOLDEN = (5**0.5 - 1) / 2


@inlined
def _priced_cost(
    price: float, demand_mbps: float, links: FloatArray, n: int
) -> tuple[float, float]:
    """Return a user's least squared unmet demand plus 2 price share, and that share."""
    share = share_at(price, demand_mbps, links[1, n])
    return (demand_mbps - share * links[0, n]) ** 2 + 2 * price * share, share


@compiled
def rewards_for(line: Line, solution: Solution) -> FloatArray:
    """Return rewards under which each beam would pick the users that it has in `solution`.

    A shared user's is midway between its priced costs in its two beams. Any other's is its cost
    when unserved, so that its beam never gains by leaving it out.
    """
    links, reward = np.empty((2, len(line.user))), np.zeros(len(line.user))
    for b, carriers in enumerate(solution.carriers):
        first, end = line.first_cut[b], line.last_cut[b + 1]
        set_links(line, b, first, end, solution.gain[b // 2], links)
        served = slice(solution.cut[b], solution.cut[b + 1])
        price = pooled_price(line.demand_mbps[served], links[1, served], max(carriers, 1))
        for n in range(first, end):
            demand = line.demand_mbps[n]
            if line.last_cut[b] <= n < line.first_cut[b + 1]:
                reward[n] = demand**2
            else:
                reward[n] += (
                    _priced_cost(price, demand, links, n)[0] if carriers else demand**2
                ) / 2
    return reward


@kernel
def _beam_floor(
    line: Line,
    b: int,
    carriers: int,
    gain: float,
    reward: FloatArray,
    tolerance: float,
    links: FloatArray,
    prices: FloatArray,
) -> float:
    """Return a floor under the beam's cost less its rewards. Every price of time gives one.

    The floor is concave in the price: Newton's steps climb it, and tangents say when to stop.
    """
    if carriers == 0:
        return 0.0  # No reward is above its user's cost when unserved.
    first, end = line.first_cut[b], line.last_cut[b + 1]
    set_links(line, b, first, end, gain, links)
    price, best = prices[b], -HUGE
    low = high = (-1.0, 0.0, 0.0)  # price, floor and slope at each end of the bracket
    for _ in range(40):
        floor, excess, curvature = -2 * price * carriers, -float(carriers), 0.0
        for n in range(first, end):
            cost, share = _priced_cost(price, line.demand_mbps[n], links, n)
            picked = cost < reward[n]
            floor += picked * (cost - reward[n])
            excess += picked * share
            curvature += (picked & (share < 1)) * links[1, n] ** 2
        if floor > best:
            best, prices[b] = floor, price
        if excess > 0:
            low = (price, floor, 2 * excess)
        else:
            high = (price, floor, 2 * excess)
        if (price == 0 and excess <= 0) or excess * excess < tolerance * curvature:
            break
        step = excess / curvature if curvature > 0 else (4 * price + 1) * excess
        price = max(price + step, 0.0)
        if low[0] >= 0 and high[0] >= 0:
            apex = (high[1] - low[1] + low[2] * low[0] - high[2] * high[0]) / (low[2] - high[2])
            if low[1] + low[2] * (apex - low[0]) - best < tolerance:
                break
            margin = (high[0] - low[0]) / 20
            price = price if low[0] + margin < price < high[0] - margin else apex
    return best


@compiled
def amplifier_floors(
    line: Line,
    reward: FloatArray,
    flexible_power: bool,
    power_price: float,
    wanted: BoolArray,
    tolerance: float,
) -> FloatArray:
    """Return `floor[j, m, n]`, where wanted, for amplifier j with m and n carriers in its beams.

    For any plan, the sum of its amplifiers' floors is at most the row's cost.
    """
    floors = np.full(wanted.shape, -HUGE)
    links, prices = np.empty((2, len(line.user))), np.zeros(2 * len(wanted))

    def floor_at(j: int, m: int, n: int, gain: float) -> float:
        first = _beam_floor(line, 2 * j, m, gain, reward, tolerance / 8, links, prices)
        return first + _beam_floor(line, 2 * j + 1, n, gain, reward, tolerance / 8, links, prices)

    for j, m, n in np.ndindex(wanted.shape):
        if not wanted[j, m, n]:
            continue
        per_gain = power_price * (m + n)
        gain = line.amplifier_limit / max(m + n, 1) if flexible_power else 1.0
        least = floor_at(j, m, n, gain) + per_gain * gain
        if per_gain > 0:
            # A golden-section search finds a good value to prove; the proof does not rest on it.
            far, best = 0.0, gain
            near = gain
            for _ in range(14):
                trial = best + (1 - _GOLDEN) * (far - best)
                value = floor_at(j, m, n, trial) + per_gain * trial
                if value < least:
                    least, near, best = value, best, trial
                else:
                    far = trial
                if abs(near - best) > abs(far - best):
                    far, near = near, far
            # Less power never lowers the cost. So the floor at one gain proves `least - tolerance`
            # for all gains from there down to where the power saved could make up the difference.
            while gain > 0:
                floor = floor_at(j, m, n, gain)
                least = min(least, floor + per_gain * gain)
                gain = (least - tolerance - floor) / per_gain
            least -= tolerance
        for user in range(line.first_cut[2 * j], line.first_cut[2 * j + 2]):
            least += reward[user]
        floors[j, m, n] = least - power_price * line.budget / len(wanted)
    return floors
