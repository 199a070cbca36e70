"""Results and pickles recorded from commit 51f74e4, the first release. Never record them again."""

import dataclasses
import json
import lzma
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from release import cases, policy_pickles

import baselines
import sat_env

FOLDER = Path(__file__).with_name("51f74e4")
RECORDED = json.loads((FOLDER / "results.json").read_text())


@pytest.fixture
def pickled():
    return pickle.loads(lzma.decompress((FOLDER / "pickles.xz").read_bytes()))


def assert_equal_fields(ours, theirs, has_sinr=False):
    if not dataclasses.is_dataclass(ours):
        assert ours == (pytest.approx(theirs, abs=1e-10) if np.ndim(ours) else theirs)
        return
    assert type(ours) is type(theirs)
    for field in dataclasses.fields(ours):
        if field.name == "sinr" and not has_sinr:  # The first release's outcomes open with None.
            assert theirs.sinr is None
            continue
        if field.name == "jain_index":  # Worked out on opening, so the last digit may differ.
            assert theirs.jain_index == pytest.approx(ours.jain_index, abs=1e-12)
            continue
        assert_equal_fields(getattr(ours, field.name), getattr(theirs, field.name))


@pytest.mark.parametrize("name", cases.ENVIRONMENTS)
def test_an_environment_gives_the_same_observations_and_rewards(name):
    results, recorded = cases.environment_results(name), RECORDED[f"environments: {name}"]
    assert results["scores"] == pytest.approx(recorded["scores"], abs=1e-9)
    assert results["observations"] == pytest.approx(recorded["observations"], abs=1e-5)


@pytest.mark.parametrize("name", cases.POLICIES)
def test_a_policy_gets_the_same_nqu(name):
    assert cases.policy_results(name) == pytest.approx(RECORDED[f"policies: {name}"], abs=1e-6)


@pytest.mark.parametrize("payload", cases.PAYLOADS)
def test_a_bound_is_the_same(payload):
    assert cases.bound_results(payload) == pytest.approx(RECORDED[f"bounds: {payload}"], abs=1e-7)


def test_pickled_values_open_whole(pickled):
    for name, value in cases.values().items():
        if name != "episode":
            assert_equal_fields(value, pickled[name])


@pytest.mark.parametrize("name", ["episode", "single", "dynamic", "batch"])
def test_a_pickled_episode_or_environment_carries_on(pickled, name):
    expected = RECORDED[f"carried on: {name}"]
    assert cases.carried_on(pickled[name]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["row", "dense", "model"])
def test_a_pickled_agent_acts_as_it_did(pickled, name):
    expected = RECORDED[f"carried on: agent {name}"]
    assert cases.carried_on(pickled["agents"][name]) == pytest.approx(expected, abs=1e-6)


def unpickled(name):
    pickles = pickle.loads(lzma.decompress((FOLDER / policy_pickles.FILE).read_bytes()))
    return pickle.loads(pickles[name])


@pytest.mark.parametrize("name", policy_pickles.REFERENCE_POLICIES)
def test_a_pickled_reference_policy_gets_the_nqu_that_it_did(name):
    snapshot = sat_env.draw("ht", 5)  # The first of `cases.snapshots()`.
    nqu = sat_env.score(snapshot, unpickled(name)(snapshot)).nqu
    assert nqu == pytest.approx(RECORDED[f"policies: {name}"][0], abs=1e-6)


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
