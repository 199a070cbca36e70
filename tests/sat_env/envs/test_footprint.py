"""A batch that cannot fit in memory is refused before it allocates, and no other is."""

import tracemalloc

import gymnasium
import numpy as np
import pytest

import sat_env
from sat_env.model import memory

IDS = [name for name, spec in gymnasium.registry.items() if "sat_env." in str(spec.entry_point)]
SMALL = sat_env.System.preset("grid", beams=8)


def limit_memory(monkeypatch, most_bytes):
    limit = memory._Limit(most_bytes, "this machine has")
    monkeypatch.setattr(memory, "_limits", lambda: [limit])


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", IDS)
def test_a_batch_that_cannot_fit_is_refused_before_it_allocates(name, monkeypatch):
    gymnasium.make_vec(name)  # The first one builds the system's tables.
    limit_memory(monkeypatch, 100e6)

    def make():
        with pytest.raises(ValueError, match=r"num_envs=20,000 needs at least .*; lower num_envs"):
            gymnasium.make_vec(name, 20_000)

    assert peak_bytes(make) < 10e6


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("BeamRow", {}),
        ("BeamRowDynamic", {"control": "user"}),
        ("BeamRowDynamic", {"reward": lambda snapshot, allocation, outcome: 0}),
        ("BeamGrid", {"system": SMALL}),
        ("BeamHopping", {}),
    ],
)
@pytest.mark.slow
def test_the_need_is_between_half_of_what_a_batch_allocates_and_all(name, keywords, monkeypatch):
    def run(num_envs=64):
        envs = gymnasium.make_vec(f"{name}-v0", num_envs, threads=1, **keywords)
        envs.reset(seed=0)
        envs.step(np.zeros(envs.action_space.shape, np.float32))

    run(1)  # Loading the kernels allocates too.
    allocated = peak_bytes(run)
    limit_memory(monkeypatch, allocated)
    run()
    limit_memory(monkeypatch, allocated / 2)
    with pytest.raises(ValueError, match="num_envs=64"):
        run()


def test_a_running_batch_refuses_a_system_that_cannot_fit(monkeypatch):
    envs = gymnasium.make_vec("BeamRow-v0", 100)
    limit_memory(monkeypatch, 100e6)
    with pytest.raises(ValueError, match="num_envs=100 needs at least"):
        envs.system = sat_env.System(users=100_000)
    assert envs.system.users == 272
