"""One step of moving traffic: the shares wander, and users leave and arrive to follow them."""

import math

from sat_env.kernels import arrays
from sat_env.kernels.arrays import NONE, FloatArray, IntArray, RandomState
from sat_env.kernels.jit import kernel
from sat_env.kernels.link import rate_all
from sat_env.kernels.traffic.channel import advance_rain, attenuate, locate, locate_all
from sat_env.kernels.traffic.drawing import TrafficScratch, apportion, place_at_site
from sat_env.kernels.traffic.random import binomial, choose, dirichlet, in_disc, uniform

_MOST_ITEMS = 1e15  # A float counts exactly up to here.


@kernel
def wander(
    random: RandomState,
    alphas: FloatArray,
    correlation: float,
    shares: FloatArray,
    posterior: FloatArray,
) -> None:
    """Move the shares one step, keeping Dirichlet(alphas) as their distribution.

    Sample m items from the shares, then new shares from the posterior given those items. That is
    a Gibbs step, and its correlation is exactly m / (m + sum(alphas)). As m must be whole, it is
    rounded up or down at random, so that the mean correlation is the one asked for.
    """
    if correlation >= 1:
        return
    total = 0.0
    for alpha in alphas:
        total += alpha
    items = int(min(total * correlation / (1 - correlation), _MOST_ITEMS))
    below = items / (items + total)
    above = (items + 1) / (items + 1 + total)
    round_up = uniform(random) * (above - below) < correlation - below
    items += round_up
    # A multinomial sample: each cell takes a binomial part of the items that are left.
    rest = 1.0
    for b in range(len(shares)):
        takes_all = b == len(shares) - 1 or shares[b] >= rest
        found = items if takes_all else binomial(random, items, shares[b] / rest)
        posterior[b] = alphas[b] + found
        items -= found
        rest -= shares[b]
    dirichlet(random, posterior, shares)


@kernel
def _shift(shares: FloatArray, beams_moved: float, shifted: FloatArray) -> None:
    """Slide the shares towards higher beam numbers. What leaves the last enters at the first."""
    whole = math.floor(beams_moved)
    part = beams_moved - whole
    for b in range(len(shares)):
        here = shares[(b - whole) % len(shares)]
        behind = shares[(b - whole - 1) % len(shares)]
        shifted[b] = (1 - part) * here + part * behind


@kernel
def _leave_by_chance(random: RandomState, probability: float, previous_beam: IntArray) -> None:
    """Mark each user as gone with the given probability.

    The number of users who stay between two leavers is geometric, so one draw skips them all.
    """
    if probability <= 0:
        return
    per_log = 1 / math.log1p(-probability)
    n = -1
    while True:
        staying = math.log(uniform(random)) * per_log
        n += 1 + int(min(staying, len(previous_beam)))
        if n >= len(previous_beam):
            return
        previous_beam[n] = NONE


@kernel
def _follow_counts(
    system: arrays.SystemArrays,
    traffic: arrays.TrafficArrays,
    random: RandomState,
    users: arrays.SnapshotArrays,
    previous_beam: IntArray,
    scratch: TrafficScratch,
) -> None:
    """Bring each cell to its new count: surplus users leave at random, and others arrive."""
    room = scratch.quota  # A cell with surplus users will have negative room.
    staying = scratch.staying
    staying[:] = 0
    for n in range(len(users.cell)):
        staying[users.home[n]] += previous_beam[n] != NONE
    for cell in range(system.beams):
        room[cell] -= staying[cell]

    # A user leaves with the chance of its cell's surplus over the cell's users still to be asked.
    free = 0
    for n in range(len(users.cell)):
        cell = users.home[n]
        if room[cell] < 0 and previous_beam[n] != NONE:
            if uniform(random) * staying[cell] < -room[cell]:
                previous_beam[n] = NONE
                room[cell] += 1
            staying[cell] -= 1
        scratch.leavers[free] = n  # The next user overwrites one that stays.
        free += previous_beam[n] == NONE

    # The arrivals fill the cells in order.
    cell = 0
    for n in scratch.leavers[:free]:
        while room[cell] == 0:
            cell += 1
        room[cell] -= 1
        users.home[n] = cell
        x, y = in_disc(random)
        users.x_km[n] = system.radius_km * (system.geometry.centres[cell, 0] + x)
        users.y_km[n] = system.radius_km * (system.geometry.centres[cell, 1] + y)
        users.demand_mbps[n] = traffic.class_mbps[choose(random, traffic.class_cumulative)]
        locate(system, system.layout, users, n, n + 1)


@kernel
def advance_episode(
    system: arrays.SystemArrays,
    traffic: arrays.TrafficArrays,
    dynamics: arrays.DynamicsArrays,
    episode: arrays.EpisodeArrays,
    users: arrays.SnapshotArrays,
    chosen: arrays.AllocationArrays,
    in_force: arrays.AllocationArrays,
    scratch: TrafficScratch,
) -> None:
    """Put an allocation in force and move the users on. An arrival takes a leaver's index."""
    arrays.copy_allocation(chosen, in_force)
    previous_beam = in_force.serving_beam
    random = episode.traffic_random
    episode.step[0] += 1
    if len(traffic.alphas):
        alphas = traffic.alphas[episode.profile[0]]
        wander(random, alphas, dynamics.share_correlation, episode.shares, scratch.posterior)
        _shift(episode.shares, dynamics.drift_beams_per_step * episode.step[0], scratch.shares)
        apportion(scratch.shares, len(users.cell), scratch.quota, scratch.order)
        _leave_by_chance(random, dynamics.leave_probability, previous_beam)
        _follow_counts(system, traffic, random, users, previous_beam, scratch)
    elif len(traffic.site_cumulative):
        _leave_by_chance(random, dynamics.leave_probability, previous_beam)
        for n in range(len(previous_beam)):
            if previous_beam[n] == NONE:
                place_at_site(traffic, random, users, n)
                locate(system, system.layout, users, n, n + 1)
    if dynamics.rain_median_db > 0:
        advance_rain(dynamics.rain_correlation, episode)
        locate_all(system, users)
        attenuate(dynamics, episode, users, scratch.rain_gain)
    rate_all(system.link, users)
