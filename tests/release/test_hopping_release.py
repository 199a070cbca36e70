"""What commit 8291427, the third release, gave and stored. Never record it again."""

import json
import lzma
import pickle
from pathlib import Path

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec
from release import hopping_cases
from release.test_release import assert_equal_fields

FOLDER = Path(__file__).with_name("8291427")
RECORDED = json.loads((FOLDER / "results.json").read_text())


@pytest.fixture
def pickled():
    return pickle.loads(lzma.decompress((FOLDER / "pickles.xz").read_bytes()))


@pytest.mark.parametrize("name", hopping_cases.ENVIRONMENTS)
def test_a_hopping_environment_gives_the_same_observations_and_rewards(name):
    assert hopping_cases.environment_results(name) == pytest.approx(RECORDED[name], abs=1e-6)


@pytest.mark.parametrize("name", hopping_cases.RULES)
def test_a_hopping_policy_and_its_pickle_act_as_they_did(pickled, name):
    expected = pytest.approx(RECORDED[name], abs=1e-6)
    assert hopping_cases.rule_results(name) == expected
    assert hopping_cases.play(hopping_cases.begun(), policy=pickled[name]) == expected


def test_the_graph_agent_gets_the_same_nqu():
    assert hopping_cases.graph_agent_results() == pytest.approx(RECORDED["gnn-joint"], abs=1e-5)


def test_pickled_values_open_whole(pickled):
    for name, value in hopping_cases.values().items():
        assert_equal_fields(value, pickled[name])


@pytest.mark.parametrize("name", ["hopping", "hopping batch", "own functions", "built-in reward"])
def test_a_pickled_environment_carries_on(pickled, name):
    expected = RECORDED[f"carried on: {name}"]
    assert hopping_cases.carried_on(name, pickled[name]) == pytest.approx(expected, abs=1e-6)


def test_a_spec_saved_as_json_makes_its_environment():
    env = gymnasium.make(EnvSpec.from_json((FOLDER / "spec.json").read_text())).unwrapped
    assert env.hopping == hopping_cases.BUSY
