"""What commit 8291427, the third release, gave and stored. Never record it again."""

import json
import lzma
import pickle
from pathlib import Path

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec
from release import hopping_cases
from release.comparing import assert_equal_fields, assert_same_hopping, assert_same_play
from tolerances import TIE, TIE_UNDER_INTERFERENCE

FOLDER = Path(__file__).with_name("8291427")
RECORDED = json.loads((FOLDER / "results.json").read_text())


@pytest.fixture
def pickled():
    return pickle.loads(lzma.decompress((FOLDER / "pickles.xz").read_bytes()))


@pytest.mark.parametrize("name", hopping_cases.ENVIRONMENTS)
def test_a_hopping_environment_gives_the_same_observations_and_rewards(name):
    assert_same_hopping(hopping_cases.environment_results(name), RECORDED[name])


@pytest.mark.parametrize("name", hopping_cases.RULES)
def test_a_hopping_policy_and_its_pickle_act_as_they_did(pickled, name):
    assert_same_hopping(hopping_cases.rule_results(name), RECORDED[name])
    played = hopping_cases.play(hopping_cases.begun(), policy=pickled[name])
    assert_same_hopping(played, RECORDED[name])


def test_the_graph_agent_gets_the_same_nqu():
    assert hopping_cases.graph_agent_results() == pytest.approx(RECORDED["gnn-joint"], **TIE)


def test_pickled_values_open_whole(pickled):
    for name, value in hopping_cases.values().items():
        assert_equal_fields(value, pickled[name])


@pytest.mark.parametrize("name", ["hopping", "hopping batch"])
def test_a_pickled_hopping_environment_carries_on(pickled, name):
    found = hopping_cases.carried_on(name, pickled[name])
    assert_same_hopping(found, RECORDED[f"carried on: {name}"])


@pytest.mark.parametrize(
    ("name", "tie"), [("own functions", TIE), ("built-in reward", TIE_UNDER_INTERFERENCE)]
)
def test_a_pickled_environment_carries_on(pickled, name, tie):
    found = hopping_cases.carried_on(name, pickled[name])
    assert_same_play(found, RECORDED[f"carried on: {name}"], tie=tie)


def test_a_spec_saved_as_json_makes_its_environment():
    env = gymnasium.make(EnvSpec.from_json((FOLDER / "spec.json").read_text())).unwrapped
    assert env.hopping == hopping_cases.BUSY
