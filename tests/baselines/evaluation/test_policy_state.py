"""What a policy remembers lasts for one draw or episode, wherever it keeps it."""

import functools
import random
import time

import gymnasium
import numpy as np
import pytest
import torch

import baselines
import sat_env
from baselines.evaluation.measuring.loaded_policy import DRAWS_RUN_BOTH_WAYS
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
def test_a_change_of_state_is_noticed_wherever_it_is(policy):
    state = PolicyState(policy)
    assert not state.has_changed()
    policy()
    assert state.has_changed()


def test_a_policy_that_only_reads_has_no_change():
    policy = functools.partial(np.dot, np.array([np.nan]), {"table": [1.0]}["table"])
    state = PolicyState(policy)
    policy()
    assert not state.has_changed()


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


@pytest.mark.slow
def test_each_episode_gets_the_policy_as_it_was_given(write_policy, own_imports):
    write_policy("trial_fair.py", FAIR)
    fair = baselines.policy("trial_fair.py:Fair")

    def loss_by_hand(seed):
        env = gymnasium.make("sat_env:BeamHopping-v0", traffic="hs").unwrapped
        policy = fair()
        env.reset(seed=seed)
        infos = [env.step(env.encode(policy(env.queues)))[4] for _ in range(40)]
        return sum(i["expired_mbit"] for i in infos) / sum(i["arrived_mbit"] for i in infos)

    policies = {"object": fair(), "file": "trial_fair.py:by_function"}
    frame = baselines.compare(policies, "hs", problem="hopping", steps=40, draws=3, jobs=1)
    assert frame.loss.tolist() == pytest.approx([loss_by_hand(10**9 + i) for i in range(3)] * 2)


SINGLE_DRAWS = """
    import functools, itertools

    def plan(count): return sat_env.Allocation([count] * 6)

    class First:
        cells = None
        def __call__(self, s):
            if self.cells is None:
                self.cells = s.cell
            return plan(4 if np.array_equal(self.cells, s.cell) else 1)
    first = First()

    seen = []
    def late(s):
        seen.append(None)
        return plan(4 if len(seen) < 6 else 1)

    calls = itertools.count()
    def hidden(s): return plan(4 if next(calls) == 0 else 1)

    TABLE = {}
    @functools.cache
    def fill(): TABLE["count"] = 4
    def once(s):
        fill()
        return plan(TABLE.get("count", 1))
"""


@pytest.mark.slow
def test_each_draw_is_scored_as_if_it_were_the_policys_first(write_policy, capfd):
    write_policy("mine.py", SINGLE_DRAWS)
    names = [f"mine.py:{name}" for name in ("first", "late", "hidden", "once")]
    frame = baselines.compare([*names, "uniform"], "hs", draws=7, jobs=1)
    assert frame.nqu.tolist() == pytest.approx(frame.nqu[-7:].tolist() * 5)
    assert "two different answers" not in capfd.readouterr().err


class SetsUpSlowly:
    def __init__(self, log):
        self.log = log
        self.calls = 0

    def __call__(self, snapshot):
        if self.calls == 0:
            time.sleep(0.3)
            with self.log.open("a") as log:
                log.write("o")
        self.calls += 1
        return sat_env.Allocation([4] * 6)


@pytest.mark.slow
def test_a_slow_set_up_that_changes_no_score_is_not_repeated_for_every_draw(tmp_path):
    baselines.compare(SetsUpSlowly(tmp_path / "log"), "hs", draws=20, jobs=1)
    assert len((tmp_path / "log").read_text()) <= 1 + DRAWS_RUN_BOTH_WAYS
