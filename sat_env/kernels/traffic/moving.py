"""One step of moving traffic: the shares wander, and users leave and arrive to follow them."""

import math

from sat_env.kernels.jit import kernel
from sat_env.kernels.link import locate, locate_all, rate_all
from sat_env.kernels.records import (
    NONE,
    FloatArray,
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
from sat_env.kernels.traffic.drawing import apportion, place_at_site
from sat_env.kernels.traffic.rain import advance_rain, attenuate
from sat_env.kernels.traffic.random import binomial, choose, dirichlet, in_disc, uniform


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
    a Gibbs step, and its correlation is exactly m / (m + sum(alphas)).
    """
    if correlation >= 1:
        return
    total = 0.0
    for alpha in alphas:
        total += alpha
    items = int(min(total * correlation / (1 - correlation), 1e15))
    below, above = items / (items + total), (items + 1) / (items + 1 + total)
    items += uniform(random) * (above - below) < correlation - below
    rest = 1.0
    for b in range(len(shares)):
        last = b == len(shares) - 1 or shares[b] >= rest
        found = items if last else binomial(random, items, shares[b] / rest)
        posterior[b] = alphas[b] + found
        items -= found
        rest -= shares[b]
    dirichlet(random, posterior, shares)


@kernel
def _shift(shares: FloatArray, beams_moved: float, shifted: FloatArray) -> None:
    """Slide the shares along the row; what leaves one end enters at the other."""
    whole = math.floor(beams_moved)
    part = beams_moved - whole
    for b in range(len(shares)):
        here, behind = shares[(b - whole) % len(shares)], shares[(b - whole - 1) % len(shares)]
        shifted[b] = (1 - part) * here + part * behind


@kernel
def _leave_by_chance(random: RandomState, probability: float, previous_beam: IntArray) -> None:
    """Mark each user as gone with the given probability, skipping geometric runs of stayers."""
    if probability <= 0:
        return
    per_log = 1 / math.log1p(-probability)
    n = -1
    while True:
        n += 1 + int(min(math.log(uniform(random)) * per_log, len(previous_beam)))
        if n >= len(previous_beam):
            return
        previous_beam[n] = NONE


@kernel
def _follow_counts(
    physics: Physics,
    source: Source,
    random: RandomState,
    users: Users,
    previous_beam: IntArray,
    scratch: Scratch,
) -> None:
    """Thin crowded cells at random, then put an arrival in each free place, to meet the counts."""
    room, staying = scratch.quota, scratch.start
    staying[:] = 0
    for n in range(len(users.cell)):
        staying[users.cell[n]] += previous_beam[n] != NONE
    for cell in range(physics.beams):
        room[cell] -= staying[cell]
    free = 0
    for n in range(len(users.cell)):
        cell = users.cell[n]
        if room[cell] < 0 and previous_beam[n] != NONE:
            if uniform(random) * staying[cell] < -room[cell]:
                previous_beam[n] = NONE
                room[cell] += 1
            staying[cell] -= 1
        scratch.picked[free] = n
        free += previous_beam[n] == NONE
    cell = 0
    for n in scratch.picked[:free]:
        while room[cell] == 0:
            cell += 1
        room[cell] -= 1
        x, y = in_disc(random)
        users.x_km[n] = physics.radius_km * (2 * cell + x)
        users.y_km[n] = physics.radius_km * y
        users.demand_mbps[n] = source.class_mbps[choose(random, source.class_cumulative)]
        locate(physics, users, n, n + 1)


@kernel
def advance_episode(
    physics: Physics,
    source: Source,
    motion: Motion,
    process: Process,
    users: Users,
    plan: Plan,
    in_force: Plan,
    scratch: Scratch,
) -> None:
    """Put `plan` in force and move the users on. An arrival takes a leaver's index."""
    for b in range(physics.beams):
        in_force.carriers[b] = plan.carriers[b]
        in_force.amplifier_power_w[b // 2] = plan.amplifier_power_w[b // 2]
    previous_beam, random = in_force.serving_beam, process.traffic_random
    for n in range(len(previous_beam)):
        previous_beam[n] = plan.serving_beam[n]
    process.step[0] += 1
    if len(source.alphas):
        alphas = source.alphas[process.profile[0]]
        wander(random, alphas, motion.share_correlation, process.shares, scratch.per_beam)
        _shift(process.shares, motion.drift_beams_per_step * process.step[0], scratch.per_beam)
        apportion(scratch.per_beam, len(users.cell), scratch.quota, scratch.start)
        _leave_by_chance(random, motion.leave_probability, previous_beam)
        _follow_counts(physics, source, random, users, previous_beam, scratch)
    elif len(source.site_cumulative):
        _leave_by_chance(random, motion.leave_probability, previous_beam)
        for n in range(len(previous_beam)):
            if previous_beam[n] == NONE:
                place_at_site(source, random, users, n)
                locate(physics, users, n, n + 1)
    if motion.rain_median_db > 0:
        advance_rain(motion, process)
        locate_all(physics, users)
        attenuate(motion, process, users, scratch.per_beam)
    rate_all(physics, users)
