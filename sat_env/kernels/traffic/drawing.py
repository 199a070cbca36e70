"""The users of a new episode."""

from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import locate_all, rate_all
from sat_env.kernels.records import (
    NONE,
    FloatArray,
    IndexArray,
    IntArray,
    Motion,
    Physics,
    Plan,
    Process,
    RandomState,
    Scratch,
    Source,
    Users,
)
from sat_env.kernels.sorting import sort_descending
from sat_env.kernels.traffic.rain import attenuate, begin_rain
from sat_env.kernels.traffic.random import bits, choose, dirichlet, in_square, uniform


@kernel
def apportion(shares: FloatArray, users: int, count: IntArray, order: IndexArray) -> None:
    """Round shares to counts that sum to `users`, largest remainder first. Overwrites `shares`."""
    left = users
    for b in range(len(shares)):
        count[b] = int(shares[b] * users)
        shares[b] = shares[b] * users - count[b]
        left -= count[b]
        order[b] = b
    sort_descending(order[: len(shares)], shares)
    for b in order[:left]:
        count[b] += 1


@inlined
def place_at_site(source: Source, random: RandomState, users: Users, n: int) -> None:
    site = choose(random, source.site_cumulative) if len(source.site_cumulative) else n
    users.x_km[n] = source.sites_km[site, 0]
    users.y_km[n] = source.sites_km[site, 1]
    if len(source.site_mbps):
        users.demand_mbps[n] = source.site_mbps[site]
    else:
        users.demand_mbps[n] = source.class_mbps[choose(random, source.class_cumulative)]


@kernel
def _scatter(radius_km: float, count: IntArray, random: RandomState, users: Users) -> None:
    n = end = 0
    for cell in range(len(count)):
        end += count[cell]
        while n < end:
            # A point outside the disc is overwritten: that is quicker than a branch.
            x, y = in_square(random)
            users.x_km[n] = radius_km * (2 * cell + x)
            users.y_km[n] = radius_km * y
            n += x * x + y * y < 1


@kernel
def begin_episode(
    physics: Physics,
    source: Source,
    motion: Motion,
    process: Process,
    users: Users,
    in_force: Plan,
    scratch: Scratch,
) -> None:
    """Draw the users of the process's next episode, with nothing in force."""
    random = process.traffic_random
    random[0] = bits(process.seeds)
    process.rain_random[0] = bits(process.seeds)
    process.step[0] = 0
    in_force.carriers[:] = NONE
    in_force.serving_beam[:] = NONE
    if len(source.alphas):
        process.profile[0] = int(uniform(random) * len(source.alphas))
        dirichlet(random, source.alphas[process.profile[0]], process.shares)
        for b in range(physics.beams):
            scratch.per_beam[b] = process.shares[b]
        apportion(scratch.per_beam, len(users.cell), scratch.quota, scratch.start)
        _scatter(physics.radius_km, scratch.quota[: physics.beams], random, users)
        for n in range(len(users.cell)):
            users.demand_mbps[n] = source.class_mbps[choose(random, source.class_cumulative)]
    else:
        for n in range(len(users.cell)):
            place_at_site(source, random, users, n)
    locate_all(physics, users)
    if motion.rain_median_db > 0:
        begin_rain(process)
        attenuate(motion, process, users, scratch.per_beam)
    rate_all(physics, users)
