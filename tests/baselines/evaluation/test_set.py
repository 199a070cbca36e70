"""`--set` in the evaluation."""

import shlex
from types import SimpleNamespace

import pytest

from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.request.replay import replay_command
from sat_env import Hopping


def study_of(words):
    return study_from(build_parser().parse_args(words))


def test_the_command_that_replays_a_failure_has_the_same_scenario():
    words = "--problem hopping --set load=0.9 demand_mbps=[1,2] --policy random --set beams=7"
    study = study_of(words.split())
    failure = SimpleNamespace(policy="random", traffic="hs", draw=3)
    _, *again = shlex.split(replay_command(study, "evaluate", words.split(), failure))
    assert study_of(again).scenario == study.scenario
    assert (study.scenario.settings, study.scenario.system.beams) == (Hopping(load=0.9), 7)


def test_a_key_of_the_dynamics_needs_episodes():
    words = ["--policy", "uniform", "--set", "carrier_cost=1"]
    assert study_of([*words, "--steps", "2"]).scenario.dynamics.carrier_cost == 1
    with pytest.raises(ValueError, match=r"carrier_cost .* add --steps"):
        study_of(words)
