"""Draw the users of a new episode: how many each cell has, where they are and what they ask."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.arrays import NONE, FloatArray, IndexArray, IntArray, RandomState
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import rate_all
from sat_env.kernels.sorting import sort_descending
from sat_env.kernels.traffic.channel import advance_rain, attenuate, locate_all
from sat_env.kernels.traffic.random import (
    STRIDE,
    bits,
    choose,
    dirichlet,
    in_square,
    scramble,
    uniform,
)


class TrafficScratch(NamedTuple):
    """Working memory for drawing and moving users. All but `leavers` are by cell."""

    shares: FloatArray
    posterior: FloatArray  # the alphas from which the next shares are drawn
    rain_gain: FloatArray
    quota: IntArray  # how many users the cell should have
    staying: IntArray  # how many of its users have not left
    order: IndexArray  # the cells, sorted
    leavers: IndexArray  # the users whose indices are free for arrivals


def new_traffic_scratch(users: int, beams: int) -> TrafficScratch:
    shares, posterior, rain_gain = np.empty((3, beams))
    quota, staying = np.empty((2, beams), int)
    order = np.empty(beams, np.uint32)
    leavers = np.empty(users + 1, np.uint32)
    return TrafficScratch(shares, posterior, rain_gain, quota, staying, order, leavers)


@kernel
def apportion(shares: FloatArray, users: int, count: IntArray, order: IndexArray) -> None:
    """Round shares to counts that sum to `users`, largest remainder first. Overwrites `shares`."""
    left = users
    for b in range(len(shares)):
        count[b] = int(shares[b] * users)
        shares[b] = shares[b] * users - count[b]
        left -= count[b]
        order[b] = b
    sort_descending(order, shares)
    for b in order[:left]:
        count[b] += 1


@inlined
def place_at_site(
    traffic: arrays.TrafficArrays, random: RandomState, users: arrays.SnapshotArrays, n: int
) -> None:
    """Put user n at a site of the traffic's list, and give it a demand."""
    # Without weights, user n is at site n.
    site = choose(random, traffic.site_cumulative) if len(traffic.site_cumulative) else n
    users.x_km[n] = traffic.sites_km[site, 0]
    users.y_km[n] = traffic.sites_km[site, 1]
    if len(traffic.site_mbps):
        users.demand_mbps[n] = traffic.site_mbps[site]
    else:
        users.demand_mbps[n] = traffic.class_mbps[choose(random, traffic.class_cumulative)]


@inlined
def _try_disc(random: RandomState, xs: FloatArray, ys: FloatArray) -> int:
    """Draw points in the square, move those in the unit disc to the front, and count them."""
    state = random[0]  # The state is quicker in a register than in its array.
    kept = 0
    for n in range(len(xs)):
        state += STRIDE
        xs[n], ys[n] = in_square(scramble(state))
    random[0] = state
    for n in range(len(xs)):  # A point outside is overwritten: that is quicker than a branch.
        x, y = xs[n], ys[n]
        xs[np.uint64(kept)] = x
        ys[np.uint64(kept)] = y
        kept += x * x + y * y < 1
    return kept


@kernel
def _scatter(
    system: arrays.SystemArrays, count: IntArray, random: RandomState, users: arrays.SnapshotArrays
) -> None:
    """Spread each cell's users evenly over its disc."""
    placed = 0
    while placed < len(users.x_km):
        placed += _try_disc(random, users.x_km[placed:], users.y_km[placed:])
    end = 0
    for cell in range(len(count)):
        first = end
        end += count[cell]
        centre_x, centre_y = system.geometry.centres[cell]
        x_km = users.x_km[first:end]
        y_km = users.y_km[first:end]
        home = users.home[first:end]
        for i in range(len(home)):
            x_km[i] = system.radius_km * (centre_x + x_km[i])
            y_km[i] = system.radius_km * (centre_y + y_km[i])
            home[i] = cell


@kernel
def begin_episode(
    system: arrays.SystemArrays,
    traffic: arrays.TrafficArrays,
    dynamics: arrays.DynamicsArrays | None,
    episode: arrays.EpisodeArrays,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    scratch: TrafficScratch,
) -> None:
    """Draw the users of an environment's next episode, with nothing in force."""
    random = episode.traffic_random
    random[0] = bits(episode.seeds)
    episode.rain_random[0] = bits(episode.seeds)
    episode.step[0] = 0
    in_force.carriers[:] = NONE
    in_force.serving_beam[:] = NONE
    if len(traffic.alphas):
        episode.profile[0] = int(uniform(random) * len(traffic.alphas))
        dirichlet(random, traffic.alphas[episode.profile[0]], episode.shares)
        for b in range(system.beams):
            scratch.shares[b] = episode.shares[b]
        apportion(scratch.shares, len(users.cell), scratch.quota, scratch.order)
        _scatter(system, scratch.quota, random, users)
        for n in range(len(users.cell)):
            users.demand_mbps[n] = traffic.class_mbps[choose(random, traffic.class_cumulative)]
    else:
        for n in range(len(users.cell)):
            place_at_site(traffic, random, users, n)
    locate_all(system, users)
    if dynamics is not None and dynamics.rain_median_db > 0:
        advance_rain(0.0, episode)
        attenuate(dynamics, episode, users, scratch.rain_gain)
    rate_all(system.link, users)
