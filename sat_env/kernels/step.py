"""One step of a batch's slots. The single environment is a batch of one."""

from typing import NamedTuple

from sat_env.kernels import actions, arrays, observations
from sat_env.kernels.actions import decode
from sat_env.kernels.arrays import BoolArray, FloatArray, RecordArray, SingleArray
from sat_env.kernels.coverage.observations import observe_graph
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.rewards import RewardWeights, weighted_reward
from sat_env.kernels.row.observations import observe_row
from sat_env.kernels.scheduling.scoring import SchedulingScratch, score_allocation
from sat_env.kernels.traffic.drawing import TrafficScratch, begin_episode
from sat_env.kernels.traffic.moving import advance_episode


class ProblemArrays(NamedTuple):
    """All that a batch's slots have in common."""

    system: arrays.SystemArrays
    graph: arrays.GraphArrays | None  # None for the row environments
    traffic: arrays.TrafficArrays
    dynamics: arrays.DynamicsArrays | None  # None for episodes of one step
    costs: arrays.SwitchingCosts
    action_sizes: actions.ActionSizes
    observation_format: observations.ObservationFormat
    reward: RewardWeights


class BatchArrays(NamedTuple):
    """The state of every slot."""

    episode: arrays.EpisodeArrays
    users: arrays.SnapshotArrays
    in_force: arrays.AllocationArrays


class ThreadArrays(NamedTuple):
    """One thread's own memory, which it uses for each slot in turn."""

    allocation: arrays.AllocationArrays
    outcome: arrays.OutcomeArrays
    decoding: actions.DecodingScratch
    scheduling: SchedulingScratch
    traffic: TrafficScratch
    observation: observations.ObservationScratch


class StepArrays(NamedTuple):
    """What to do with each slot, and where the results go."""

    acting: BoolArray
    beginning: BoolArray
    actions: FloatArray
    metrics: RecordArray
    rewards: FloatArray
    reached: SingleArray  # the observation after acting
    begun: SingleArray  # the first observation of the new episode


@inlined
def _slot(batch: BatchArrays, i: int) -> BatchArrays:
    episode, users, in_force = batch
    return BatchArrays(
        arrays.EpisodeArrays(
            episode.seeds[i],
            episode.traffic_random[i],
            episode.rain_random[i],
            episode.step[i],
            episode.profile[i],
            episode.shares[i],
            episode.rain[i],
        ),
        arrays.SnapshotArrays(
            users.x_km[i],
            users.y_km[i],
            users.demand_mbps[i],
            users.cell[i],
            users.neighbour[i],
            users.snr[i],
            users.neighbour_snr[i],
            users.link_mbps[i],
            users.neighbour_link_mbps[i],
            users.home[i],
        ),
        arrays.AllocationArrays(
            in_force.carriers[i], in_force.amplifier_power_w[i], in_force.serving_beam[i]
        ),
    )


@kernel
def observe(
    system: arrays.SystemArrays,
    graph: arrays.GraphArrays | None,
    form: observations.ObservationFormat,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    observation: SingleArray,
    scratch: observations.ObservationScratch,
) -> None:
    """Fill in an observation. The users' own features, if it has any, come last."""
    observations.clear(scratch.totals)
    if graph is None:
        observe_row(system, form, users, in_force, observation, scratch)
    else:
        observe_graph(system, graph, form, users, in_force, observation, scratch)
    if form.user_features:
        features = observation[len(observation) - len(users.cell) * form.user_features :]
        observations.observe_users(system.beams, form, users, in_force, features)


@inlined
def _move_on(
    problem: ProblemArrays,
    dynamics: arrays.DynamicsArrays | None,
    slot: BatchArrays,
    own: ThreadArrays,
    observation: SingleArray,
) -> None:
    """`dynamics` is the problem's own, as an argument so that one-step episodes compile nothing."""
    if dynamics is not None:
        system, graph, form = problem.system, problem.graph, problem.observation_format
        episode, users, in_force = slot
        advance_episode(
            system, problem.traffic, dynamics, episode, users, own.allocation, in_force, own.traffic
        )
        observe(system, graph, form, users, in_force, observation, own.observation)


@kernel
def step_slots(
    problem: ProblemArrays,
    batch: BatchArrays,
    step: StepArrays,
    own: ThreadArrays,
    start: int,
    end: int,
) -> None:
    """Step the slots in `acting` and reset those in `beginning`, from slot `start` up to `end`.

    One pass does both, so each slot is loaded once.
    """
    system, graph, traffic, dynamics, costs, sizes, form, weights = problem
    chosen, outcome, assigned = own.allocation, own.outcome, False
    for i in range(start, end):
        slot = _slot(batch, i)
        episode, users, in_force = slot
        if step.acting[i]:
            action, metrics = step.actions[i], step.metrics[i : i + 1]
            decode(system, graph, costs, sizes, users, in_force, action, chosen, own.decoding)
            score_allocation(
                system, costs, users, chosen, in_force, assigned, outcome, metrics, own.scheduling
            )
            got, power_share = metrics[0], metrics[0].power_w / system.total_power_w
            step.rewards[i] = weighted_reward(
                weights, got.nqu, got.nu, got.min_rate_mbps, power_share, outcome.rate_mbps
            )
            _move_on(problem, dynamics, slot, own, step.reached[i])
        if step.beginning[i]:
            begin_episode(system, traffic, dynamics, episode, users, in_force, own.traffic)
            observe(system, graph, form, users, in_force, step.begun[i], own.observation)
