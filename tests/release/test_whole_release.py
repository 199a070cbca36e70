"""What commit bcc1528, the fourth release, pickled. Never record it again."""

import functools
import json
import lzma
import pickle
import sys
from pathlib import Path

import pytest
from gymnasium.envs.registration import EnvSpec
from release import cases, policy_pickles, whole_cases
from release.comparing import assert_equal_fields, assert_same_hopping
from tolerances import ROUNDING, SINGLE_PRECISION, TIE, TIE_UNDER_INTERFERENCE, assert_same_scores

import baselines
import sat_env

FOLDER = Path(__file__).with_name("bcc1528")
RECORDED = json.loads((FOLDER / "results.json").read_text())


@functools.cache
def pickles():
    return pickle.loads(lzma.decompress((FOLDER / "pickles.xz").read_bytes()))


def unpickled(name):
    return pickle.loads(pickles()[name])


@pytest.mark.parametrize("form", whole_cases.FORMS)
@pytest.mark.parametrize("name", whole_cases.ENVIRONMENTS)
def test_a_pickled_environment_shows_its_state_and_carries_on(name, form):
    env = unpickled(f"{name}, {form}")
    assert env.render() == whole_cases.running(name, form).render()
    found = whole_cases.play(env)
    recorded = RECORDED[f"{name}, {form}"]
    if "hopping" in name:
        assert found["rewards"] == pytest.approx(recorded["rewards"], **ROUNDING)
    else:
        tie = TIE_UNDER_INTERFERENCE if "grid" in name else TIE
        assert_same_scores(found["rewards"], recorded["rewards"], tie)
    assert found["observations"] == pytest.approx(recorded["observations"], **SINGLE_PRECISION)


@pytest.mark.parametrize("form", whole_cases.FORMS)
@pytest.mark.parametrize("name", whole_cases.ENVIRONMENTS)
def test_a_spec_makes_its_environment_from_a_pickle_and_from_json(name, form):
    key = f"{name}, {form}"
    for spec in (unpickled(f"spec of {key}"), EnvSpec.from_json(RECORDED[f"JSON of {key}"])):
        found = whole_cases.first_observation(spec, form)
        assert found == pytest.approx(RECORDED[f"spec of {key}"], **SINGLE_PRECISION)


def test_pickled_values_open_whole():
    for name, value in whole_cases.values().items():
        if name != "episode":
            assert_equal_fields(value, unpickled(name), has_sinr=True)


def test_a_pickled_episode_carries_on():
    assert_same_scores(cases.carried_on(unpickled("episode")), RECORDED["episode"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*policy_pickles.REFERENCE_POLICIES, *whole_cases.ALLOCATION_AGENTS]
)
def test_a_pickled_policy_or_agent_gets_the_nqu_that_it_did(name):
    if name == "own features" and sys.version_info[:2] != (3, 11):
        pytest.skip("this pickle holds a function's bytecode, which only Python 3.11 can run")
    found = whole_cases.allocation_results(name, unpickled(name))
    tie = TIE_UNDER_INTERFERENCE if name in ("gnn-joint", "grid model") else TIE
    assert found == pytest.approx(RECORDED[name], **tie)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*whole_cases.HOPPING_RULES, *whole_cases.HOPPING_AGENTS])
def test_a_pickled_hopping_rule_or_agent_acts_as_it_did(name):
    assert_same_hopping(whole_cases.hopping_results(unpickled(name)), RECORDED[name])


def test_pickled_errors_keep_their_class_message_and_results():
    error = unpickled("policy error")
    assert type(error) is baselines.PolicyError
    assert "broken failed on draw 0 of hs" in str(error)
    assert "nqu" in error.results
    assert type(unpickled("infeasible")) is sat_env.InfeasibleAllocationError
