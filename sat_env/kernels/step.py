"""One step of a batch of allocation environments: decode, score, reward, move on and observe.

A single environment is a batch of one.
"""

import math
from typing import NamedTuple

from sat_env.kernels import actions, arrays, observations
from sat_env.kernels.actions import decode
from sat_env.kernels.arrays import BoolArray, FloatArray, RecordArray, SingleArray
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.layout.observations import observe_graph
from sat_env.kernels.row import observe_row
from sat_env.kernels.scheduling.scoring import SchedulingScratch, measure_outcome, serve_beams
from sat_env.kernels.traffic.drawing import TrafficScratch, begin_episode
from sat_env.kernels.traffic.moving import advance_episode


class RewardWeights(NamedTuple):
    """A built-in reward, as the weight of each term in a sum."""

    nqu: float = 0.0
    nu: float = 0.0
    min_rate_mbps: float = 0.0
    power_share: float = 0.0  # the power used, over the budget
    log_rate: float = 0.0  # the users' mean of ln(1 + rate in Mbps)


class EnvConfigArrays(NamedTuple):
    """All that the environments of a batch have in common."""

    system: arrays.SystemArrays
    graph: arrays.GraphArrays | None  # None for the row environments
    traffic: arrays.TrafficArrays
    dynamics: arrays.DynamicsArrays | None  # None for episodes of one step
    costs: arrays.SwitchingCosts
    action_sizes: actions.ActionSizes
    observation_format: observations.ObservationFormat
    reward: RewardWeights


class BatchArrays(NamedTuple):
    """The state of every environment of a batch, or of one of them."""

    episode: arrays.EpisodeArrays
    users: arrays.SnapshotArrays
    in_force: arrays.AllocationArrays


class ThreadArrays(NamedTuple):
    """One thread's working memory, which it uses for each of its environments in turn."""

    allocation: arrays.AllocationArrays
    outcome: arrays.OutcomeArrays
    decoding: actions.DecodingScratch
    scheduling: SchedulingScratch
    traffic: TrafficScratch
    observation: observations.ObservationScratch


class StepArrays(NamedTuple):
    """What to do with each environment, and where the results go."""

    acting: BoolArray
    beginning: BoolArray
    actions: FloatArray
    metrics: RecordArray
    rewards: FloatArray
    reached: SingleArray  # the observation after acting
    begun: SingleArray  # the first observation of the new episode


@inlined
def _state_of(batch: BatchArrays, env_index: int) -> BatchArrays:
    """Return views of one environment's state."""
    episode, users, in_force = batch
    return BatchArrays(
        arrays.EpisodeArrays(
            episode.seeds[env_index],
            episode.traffic_random[env_index],
            episode.rain_random[env_index],
            episode.step[env_index],
            episode.profile[env_index],
            episode.shares[env_index],
            episode.rain[env_index],
        ),
        arrays.SnapshotArrays(
            users.x_km[env_index],
            users.y_km[env_index],
            users.demand_mbps[env_index],
            users.cell[env_index],
            users.neighbour[env_index],
            users.snr[env_index],
            users.neighbour_snr[env_index],
            users.link_mbps[env_index],
            users.neighbour_link_mbps[env_index],
            users.home[env_index],
        ),
        arrays.AllocationArrays(
            in_force.carriers[env_index],
            in_force.amplifier_power_w[env_index],
            in_force.serving_beam[env_index],
        ),
    )


@inlined
def weighted_reward(
    weights: RewardWeights,
    nqu: float,
    nu: float,
    min_rate_mbps: float,
    power_share: float,
    rate_mbps: FloatArray,
) -> float:
    """Return the built-in reward for an outcome's metrics and its users' rates."""
    reward = weights.nqu * nqu + weights.nu * nu + weights.min_rate_mbps * min_rate_mbps
    reward += weights.power_share * power_share
    if weights.log_rate:
        total = 0.0
        for rate in rate_mbps:
            total += math.log1p(rate)
        reward += weights.log_rate * total / len(rate_mbps)
    return reward


@inlined
def observe(
    system: arrays.SystemArrays,
    graph: arrays.GraphArrays | None,
    form: observations.ObservationFormat,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    observation: SingleArray,
    scratch: observations.ObservationScratch,
) -> None:
    """Fill in an observation. The users' features, if it has any, come last."""
    observations.clear(scratch.totals)
    if graph is None:
        observe_row(system, form, users, in_force, observation, scratch)
    else:
        observe_graph(system, graph, form, users, in_force, observation, scratch)
    if form.user_features:
        first = len(observation) - len(users.cell) * form.user_features
        observations.observe_users(system.beams, form, users, in_force, observation[first:])


@inlined
def _move_on(
    config: EnvConfigArrays,
    dynamics: arrays.DynamicsArrays | None,
    state: BatchArrays,
    thread: ThreadArrays,
    observation: SingleArray,
) -> None:
    """Put the thread's allocation in force, move the users on, and observe them.

    `dynamics` is `config.dynamics`. It is an argument so that one-step episodes compile nothing.
    """
    if dynamics is not None:
        system = config.system
        graph = config.graph
        form = config.observation_format
        episode, users, in_force = state
        advance_episode(
            system,
            config.traffic,
            dynamics,
            episode,
            users,
            thread.allocation,
            in_force,
            thread.traffic,
        )
        observe(system, graph, form, users, in_force, observation, thread.observation)


@kernel
def step_batch(
    config: EnvConfigArrays,
    batch: BatchArrays,
    step: StepArrays,
    thread: ThreadArrays,
    start: int,
    end: int,
) -> None:
    """Step the environments in `acting` and reset those in `beginning`, from `start` up to `end`.

    One pass does both, so each environment's state is loaded once.
    """
    system, graph, traffic, dynamics, costs, sizes, form, weights = config
    chosen = thread.allocation
    outcome = thread.outcome
    # The scheduler chooses the carriers. Numba would compile it again for a literal False.
    assigned = bool(0)
    for env_index in range(start, end):
        state = _state_of(batch, env_index)
        episode, users, in_force = state
        if step.acting[env_index]:
            action = step.actions[env_index]
            decode(system, graph, costs, sizes, users, in_force, action, chosen, thread.decoding)
            metrics = step.metrics[env_index : env_index + 1]
            # These are the two halves of `score_allocation`, which would be slower to compile.
            gap = serve_beams(system, users, chosen, assigned, outcome, thread.scheduling)
            measure_outcome(costs, users, chosen, in_force, gap, outcome, metrics)
            scored = metrics[0]
            power_share = scored.power_w / system.total_power_w
            step.rewards[env_index] = weighted_reward(
                weights, scored.nqu, scored.nu, scored.min_rate_mbps, power_share, outcome.rate_mbps
            )
            _move_on(config, dynamics, state, thread, step.reached[env_index])
        if step.beginning[env_index]:
            begin_episode(system, traffic, dynamics, episode, users, in_force, thread.traffic)
            observe(system, graph, form, users, in_force, step.begun[env_index], thread.observation)
