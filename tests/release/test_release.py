"""Results and pickles recorded from commit 51f74e4, the first release. Never record them again."""

import json
import lzma
import pickle
from pathlib import Path

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec
from release import cases, policy_pickles
from release.comparing import assert_equal_fields, assert_same_play
from tolerances import ROUNDING, SINGLE_PRECISION, TIE, assert_same_scores

import baselines
import sat_env

FOLDER = Path(__file__).with_name("51f74e4")
RECORDED = json.loads((FOLDER / "results.json").read_text())


@pytest.fixture
def pickled():
    return pickle.loads(lzma.decompress((FOLDER / "pickles.xz").read_bytes()))


@pytest.mark.parametrize("name", cases.ENVIRONMENTS)
def test_an_environment_gives_the_same_observations_and_rewards(name):
    results = cases.environment_results(name)
    recorded = RECORDED[f"environments: {name}"]
    assert_same_play(results["scores"], recorded["scores"])
    assert results["observations"] == pytest.approx(recorded["observations"], **SINGLE_PRECISION)


@pytest.mark.parametrize("name", cases.POLICIES)
def test_a_policy_gets_the_same_nqu(name):
    assert_same_scores(cases.policy_results(name), RECORDED[f"policies: {name}"])


@pytest.mark.parametrize("payload", cases.PAYLOADS)
def test_a_bound_is_the_same(payload):
    assert cases.bound_results(payload) == pytest.approx(RECORDED[f"bounds: {payload}"], **ROUNDING)


def test_pickled_values_open_whole(pickled):
    for name, value in cases.values().items():
        if name != "episode":
            assert_equal_fields(value, pickled[name])


def test_a_pickled_episode_carries_on(pickled):
    assert_same_scores(cases.carried_on(pickled["episode"]), RECORDED["carried on: episode"])


@pytest.mark.parametrize("name", ["single", "dynamic", "batch"])
def test_a_pickled_environment_carries_on(pickled, name):
    assert_same_play(cases.carried_on(pickled[name]), RECORDED[f"carried on: {name}"])


@pytest.mark.parametrize("name", ["row", "dense", "model"])
def test_a_pickled_agent_acts_as_it_did(pickled, name):
    expected = RECORDED[f"carried on: agent {name}"]
    assert cases.carried_on(pickled["agents"][name]) == pytest.approx(expected, **TIE)


def unpickled(name):
    pickles = pickle.loads(lzma.decompress((FOLDER / policy_pickles.FILE).read_bytes()))
    return pickle.loads(pickles[name])


@pytest.mark.parametrize("name", policy_pickles.REFERENCE_POLICIES)
def test_a_pickled_reference_policy_gets_the_nqu_that_it_did(name):
    snapshot = sat_env.draw("ht", 5)  # The first of `cases.snapshots()`.
    nqu = sat_env.score(snapshot, unpickled(name)(snapshot)).nqu
    assert nqu == pytest.approx(RECORDED[f"policies: {name}"][0], **TIE)


def test_a_pickled_policy_error_keeps_its_class_message_and_results():
    error = unpickled("error")
    assert type(error) is baselines.PolicyError
    assert "broken failed on draw 0 of hs" in str(error)
    assert "nqu" in error.results


def test_a_pickled_spec_makes_its_environment(pickled):
    assert gymnasium.make(pickled["spec"]).unwrapped.system == cases.CLASSES


def test_a_spec_saved_as_json_makes_its_environment():
    env = gymnasium.make(EnvSpec.from_json((FOLDER / "spec.json").read_text())).unwrapped
    assert (env.system, env.dynamics) == (cases.CLASSES, cases.RAIN)


@pytest.mark.parametrize("name", ["single", "dynamic"])
def test_a_pickled_environment_still_shows_its_last_decision(pickled, name):
    assert pickled[name].render() == cases.running_environments()[name].render()
