"""What a policy remembers lasts for one draw or episode, wherever it keeps it."""

import functools
import random
import sqlite3

import gymnasium
import numpy as np
import pytest
import torch

import baselines
import sat_env
from baselines.evaluation.measuring.policy_state import PolicyState

CALLS = 0


class Counter:
    calls = 0

    def __call__(self):
        self.calls += 1
        return self.calls


class SharedCounter:
    calls = 0

    def count(self):
        SharedCounter.calls += 1
        return SharedCounter.calls


class Slotted:
    __slots__ = ("calls",)

    def __call__(self):
        self.calls = getattr(self, "calls", 0) + 1
        return self.calls


def in_a_global():
    global CALLS
    CALLS += 1
    return CALLS


def in_a_default(seen=[]):  # noqa: B006
    seen.append(None)
    return len(seen)


def in_a_closure():
    calls = 0

    def count():
        nonlocal calls
        calls += 1
        return calls

    return count


def in_place(array):
    array += 1
    return float(array[0])


def in_a_dict(state):
    state[len(state)] = None
    return len(state)


@pytest.mark.parametrize(
    "policy",
    [
        Counter(),
        SharedCounter().count,
        Slotted(),
        lambda: in_a_global(),
        in_a_default,
        in_a_closure(),
        functools.partial(in_place, np.zeros(1)),
        functools.partial(in_place, torch.zeros(1)),
        functools.partial(in_a_dict, state={}),
        functools.partial(lambda generator: generator.random(), np.random.default_rng(0)),
        functools.partial(lambda generator: generator.random(), np.random.RandomState(0)),
        functools.partial(lambda generator: generator.random(), random.Random(0)),
    ],
)
def test_a_restored_policy_repeats_its_answers(policy):
    state = PolicyState(policy)
    assert not state.has_changed()
    answers = [policy(), policy()]
    assert answers[0] != answers[1]
    assert state.has_changed()
    state.restore()
    assert [policy(), policy()] == answers


FAIR = """
    class Fair:
        average = 1.0
        def __call__(self, queues):
            backlog = queues.waiting_mbit.sum(axis=1)
            lit = np.argsort(-backlog / self.average)[: queues.lit_beams]
            self.average = 0.9 * self.average + 0.1 * backlog * np.isin(np.arange(19), lit)
            return lit
    fair = Fair()
    def by_function(queues): return fair(queues)
"""


def test_each_episode_gets_the_policy_as_it_was_given(write_policy, own_imports):
    write_policy("trial_fair.py", FAIR)
    fair = baselines.policy("trial_fair.py:Fair")

    def loss_by_hand(seed):
        env, policy = gymnasium.make("sat_env:BeamHopping-v0", traffic="hs").unwrapped, fair()
        env.reset(seed=seed)
        infos = [env.step(env.encode(policy(env.queues)))[4] for _ in range(40)]
        return sum(i["expired_mbit"] for i in infos) / sum(i["arrived_mbit"] for i in infos)

    policies = {"object": fair(), "file": "trial_fair.py:by_function"}
    frame = baselines.compare(policies, "hs", problem="hopping", steps=40, draws=3, jobs=1)
    assert frame.loss.tolist() == pytest.approx([loss_by_hand(10**9 + i) for i in range(3)] * 2)


class WarmStarted:
    """Its state shows only when the users change, which they do not in a warm-up."""

    users = None

    def __call__(self, snapshot):
        is_new = self.users is None or np.array_equal(self.users, snapshot.cell)
        self.users = snapshot.cell
        return sat_env.Allocation([4 if is_new else 1] * 6)


class OpensOnce:
    def __init__(self, log):
        self.log, self.connection = log, None

    def __call__(self, snapshot):
        if self.connection is None:
            self.connection = sqlite3.connect(":memory:")
            with self.log.open("a") as log:
                log.write("o")
        return sat_env.Allocation([4] * 6)


def test_single_draws_keep_what_is_set_up_once_and_nothing_else(tmp_path):
    policies = {"warm": WarmStarted(), "opens": OpensOnce(tmp_path / "log"), "even": "uniform"}
    frame = baselines.compare(policies, "hs", draws=6, jobs=1)
    assert frame.nqu.tolist() == pytest.approx(frame.nqu[-6:].tolist() * 3)
    assert (tmp_path / "log").read_text() == "oo"  # Once for each decision of the warm-up.
