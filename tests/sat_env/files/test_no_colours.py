"""A layout without colours serves for beam hopping, and the allocation problem refuses it."""

import argparse
import pickle
from pathlib import Path

import gymnasium
import pytest

import baselines
import sat_env
from sat_env.commands.options import add_scenario_arguments, parse_arguments
from sat_env.commands.scenario import scenario_from
from sat_env.files.stored import from_plain, to_plain

CENTRES_KM = [[0, 0], [95, 0], [48, 83]]
SYSTEM = sat_env.System.preset("hopping", layout=sat_env.BeamLayout(CENTRES_KM))
REFUSAL = "the layout has no colours, so it serves only for beam hopping"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("beams.csv").write_text("x_km,y_km,reuse\n0,0,0\n95,0,1\n48,83,2\n")
    Path("towns.csv").write_text("x_km,y_km\n1,2\n90,3\n50,80\n45,70\n")
    Path("beams.toml").write_text(f"[system.layout]\ncentres_km = {CENTRES_KM}")


def scenario(flags):
    parser = argparse.ArgumentParser()
    add_scenario_arguments(parser)
    return scenario_from(parse_arguments(parser, flags.split()), ["hs"])


def rewards(**keywords):
    env = gymnasium.make("sat_env:BeamHopping-v0", **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.step(env.action_space.sample())[1] for _ in range(30)]


def test_hopping_scores_the_same_with_and_without_colours():
    with pytest.warns(UserWarning, match="no colours.*not read: 'reuse'.*--colour"):
        plain = sat_env.read_terminals("towns.csv", layout="beams.csv")
    with pytest.warns(UserWarning, match="on 2 amplifier"):
        coloured = sat_env.read_terminals("towns.csv", layout="beams.csv", colour="reuse")
    expected = rewards(traffic=coloured)
    assert any(expected)
    assert rewards(traffic=plain) == expected

    system = sat_env.System.preset("hopping", layout=sat_env.BeamLayout(CENTRES_KM, [0, 1, 2]))
    assert rewards(config="beams.toml") == rewards(system=system)


@pytest.mark.parametrize(
    "flags",
    ["--layout beams.csv", "--layout beams.csv --terminals towns.csv", "--config beams.toml"],
)
def test_the_commands_take_it_only_for_hopping(flags):
    hopping = scenario(f"{flags} --problem hopping")
    assert hopping.system.layout == SYSTEM.layout
    assert from_plain(to_plain(hopping)).system == hopping.system
    with pytest.raises(ValueError, match=REFUSAL):
        scenario(flags)


@pytest.mark.parametrize(
    "use",
    [
        lambda: gymnasium.make("sat_env:BeamGrid-v0", system=SYSTEM),
        lambda: gymnasium.make_vec("sat_env:BeamGridDynamic-v0", 2, config="beams.toml"),
        lambda: sat_env.score(sat_env.draw("hs", 0, SYSTEM), sat_env.Allocation([4, 4, 4])),
        lambda: baselines.compare(["uniform"], "hs", system=SYSTEM),
        lambda: sat_env.link_maps(SYSTEM),
        lambda: SYSTEM.beam_colour,
        lambda: SYSTEM.conflicts,
    ],
)
def test_whatever_needs_colours_refuses(use):
    with pytest.raises(ValueError, match=REFUSAL):
        use()


def test_it_pickles_and_differs_from_a_layout_with_colours():
    assert pickle.loads(pickle.dumps(SYSTEM)) == SYSTEM
    assert SYSTEM.layout != sat_env.BeamLayout(CENTRES_KM, [0, 0, 0])
    with pytest.raises(ValueError, match="amplifier needs colour"):
        sat_env.BeamLayout(CENTRES_KM, amplifier=[0, 0, 1])
