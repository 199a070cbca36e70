import itertools

import gymnasium
import numpy as np
import pytest
import torch

import sat_env
from agents.networks.actor import Actor
from agents.networks.row import RowNetwork
from agents.networks.row.plan_distribution import PlanDistribution
from agents.training.grouped_ppo.base import GroupBuffer
from agents.training.grouped_ppo.plans import RowPolicy
from sat_env.envs.allocation.interface import Interface
from sat_env.model.allocation import PAYLOADS


def every_plan(beams, band):
    plans = itertools.product(range(band + 1), repeat=beams)
    return torch.tensor([p for p in plans if all(a + b <= band for a, b in itertools.pairwise(p))])


@pytest.mark.parametrize(("beams", "band", "scale"), [(2, 2, 1), (4, 4, 1), (4, 6, 30)])
def test_the_plan_distribution_matches_enumeration(beams, band, scale):
    torch.manual_seed(beams)
    scores = (scale * torch.randn(5, beams, band + 1)).requires_grad_()
    plans = every_plan(beams, band)
    logits = scores[:, torch.arange(beams), plans].sum(2)
    expected = torch.distributions.Categorical(logits=logits.double())
    distribution = PlanDistribution(scores)
    log_prob = distribution.log_prob(plans.expand(5, -1, -1))
    assert torch.equal(distribution.mode()[:, 0], plans[logits.argmax(1)])
    for ours, theirs in [
        (log_prob[:, 3], expected.logits[:, 3]),
        (distribution.entropy(), expected.entropy()),
    ]:
        torch.testing.assert_close(ours, theirs.float(), atol=1e-4, rtol=1e-4)
        gradients = [
            torch.autograd.grad(y.sum(), scores, retain_graph=True) for y in (ours, theirs)
        ]
        torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


def test_plans_are_sampled_as_often_as_their_probability_says():
    torch.manual_seed(0)
    scores = torch.randn(1, 4, 3)
    plans = every_plan(4, 2)
    samples = PlanDistribution(scores).sample(torch.rand(1, 40_000, 4))[0]
    counts = (samples[:, None] == plans).all(2).sum(0)
    expected = 40_000 * scores[0, torch.arange(4), plans].sum(1).softmax(0)
    assert counts.sum() == 40_000
    assert ((counts - expected).abs() < 4 * expected.sqrt()).all()


def test_a_long_row_of_clashing_wishes_stays_finite():
    scores = torch.full((1, 400, 9), -1e4)
    scores[..., 8] = 0
    distribution = PlanDistribution(scores)
    plans = distribution.sample(torch.rand(1, 4, 400))
    assert (plans[..., 1:] + plans[..., :-1] <= 8).all()
    assert distribution.log_prob(plans).isfinite().all()


def test_a_mirrored_row_gets_the_mirrored_allocation():
    torch.manual_seed(0)
    interface = Interface(sat_env.System(), dynamic=True)
    network = RowNetwork(interface, 16, 2).requires_grad_(False)
    for weights in network.parameters():
        weights.normal_(0, 0.2)
    episode = sat_env.Episode("ht", 0)
    moved = np.where(
        episode.snapshot.neighbour < 0, episode.snapshot.cell, episode.snapshot.neighbour
    )
    episode.step(sat_env.Allocation([3, 5, 2, 4, 4, 1], [50, 70, 80], moved))
    seen = torch.tensor(interface.observe(episode.snapshot)).view(6, 14)
    mirrored = seen.flip(0).clone()
    for left, right in [(3, 5), (4, 6), (9, 10), (11, 12)]:
        mirrored[:, [left, right]] = mirrored[:, [right, left]]
    action, image = network(torch.stack([seen, mirrored]).flatten(1))
    expected = [action[:6].flip(0), action[6:9].flip(0), -action[9:14].flip(0), action[14:]]
    torch.testing.assert_close(image, torch.cat(expected))
    assert not torch.allclose(image, action, atol=0.01)


@pytest.mark.parametrize(("beams", "carriers"), [(2, 1), (6, 4), (10, 3)])
@pytest.mark.parametrize("payload", PAYLOADS)
def test_one_decision_is_the_action_that_the_network_gives_in_a_batch(payload, beams, carriers):
    torch.manual_seed(0)
    interface = Interface(sat_env.System(beams=beams, carriers_per_colour=carriers), payload)
    network = RowNetwork(interface, 16, 2).requires_grad_(False)
    actor = Actor(network)
    for spread in (0.0, 0.1, 0.3, 0.3):  # At 0, plans tie. The actor must follow each change.
        for weights in (*network.parameters(), network.centre):
            weights.normal_(0, spread)
        observations = torch.rand(3, *interface.observation_space.shape)
        expected = network(observations).numpy()[:1]
        action = actor(observations.numpy()[:1])
        np.testing.assert_allclose(action, expected, atol=1e-5, strict=True)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("payload", PAYLOADS)
def test_exploration_is_recovered_from_the_action_and_decoded_as_meant(payload, dynamic):
    system = sat_env.System(beams=4, carriers_per_colour=3)
    interface = Interface(system, payload, dynamic=dynamic)
    spaces = interface.observation_space, interface.action_space
    policy = RowPolicy(*spaces, lambda _: 0.1, interface=interface, width=8, depth=1, group=4)
    snapshots = [sat_env.draw("ht", env_index // 4, system) for env_index in range(12)]
    observations = torch.tensor(np.array([interface.observe(each) for each in snapshots]))
    with torch.no_grad():
        actions, _, log_prob = policy(observations)
        torch.testing.assert_close(policy.evaluate_actions(observations, actions)[1], log_prob)
    assert len(actions.unique(dim=0)) > 3
    for snapshot, action, plan in zip(
        snapshots, actions, policy.network.split(actions)[0], strict=True
    ):
        assert interface.decode(snapshot, action).carriers.tolist() == plan.tolist()


def test_what_a_group_shares_cancels_out_of_its_advantages():
    space = gymnasium.spaces.Box(-1, 1, (1,))
    buffer = GroupBuffer(1, space, space, "cpu", gamma=0.0, n_envs=6, group=2)
    indices = np.arange(6.0)[:, None]
    zeros = torch.zeros(6)
    buffer.add(indices, indices, np.array([11, 9, -1, 1, 501, 499]), np.ones(6), zeros, zeros)
    buffer.compute_returns_and_advantage(zeros, np.ones(6))
    assert buffer.returns[0].tolist() == [1, -1, -1, 1, 1, -1]
    np.testing.assert_allclose(buffer.advantages / buffer.advantages[0, 0], buffer.returns)
    batches = sorted(batch.observations.flatten().tolist() for batch in buffer.get(2))
    assert batches == [[0, 1], [2, 3], [4, 5]]
