import json
from pathlib import Path

import numpy as np
import pytest

from sat_env.files.config import read_config
from sat_env.files.stored import from_plain, to_plain
from sat_env.model.problems import Scenario
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import Terminals

FIXTURES = Path(__file__).parent / "fixtures"


def through_json(config):
    return json.loads(json.dumps(to_plain(config), sort_keys=True, allow_nan=False))


def test_a_scenario_survives_json_with_its_order():
    config = read_config(FIXTURES / "config-v1.toml")
    assert through_json(config) == to_plain(config)
    assert from_plain(through_json(config)) == config
    assert list(from_plain(through_json(config)).traffic) == ["hs", "ht", "coast"]


@pytest.mark.parametrize(
    ("given", "absent"), [("weight", "demand_mbps"), ("demand_mbps", "weight")]
)
def test_terminals_survive_json_exactly(given, absent):
    rng = np.random.default_rng(0)
    system = System(radius_km=100 / 3)
    positions = rng.uniform(-20, 20, (5, 2))
    amounts = rng.uniform(1, 9, 5)
    terminals = Terminals(positions, system=system, left_out=3, **{given: amounts})
    back = from_plain(through_json(Scenario(system, {"mine": terminals}))).traffic["mine"]
    np.testing.assert_array_equal(back.positions_km, positions)
    np.testing.assert_array_equal(getattr(back, given), amounts)
    assert (getattr(back, absent), back.system, back.left_out) == (None, system, 3)


@pytest.mark.parametrize(("preset", "version"), [("3gpp", 1), ("leo-600", 3)])
def test_only_a_low_orbit_needs_a_newer_version_and_newer_fields(preset, version):
    scenario = Scenario(System.preset(preset, beams=2), {"hs": "hs"})
    plain = through_json(scenario)
    assert plain["version"] == version
    assert ("altitude_km" in plain["system"]["layout"]) == (version == 3)
    assert from_plain(plain) == scenario


def test_version_1_still_reads():
    config = from_plain(json.loads((FIXTURES / "scenario-v1.json").read_text()))
    assert (config.system, config.dynamics) == (System(beams=2), Dynamics(carrier_cost=0.1))
    assert (config.traffic["hs"], config.traffic["coast"]) == ("hs", (3, 1))
    assert config.traffic["terminals"].positions_km.tolist() == [[1, 2], [90, -4]]
    assert config.traffic["terminals"].weight.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 5}, "newer"),
        ({"system": None}, "damaged"),
        ({"traffic": [{"label": "a"}]}, "damaged: it lacks 'profile'"),
        ({"traffic": [{"label": "a", "alphas": [1]}]}, "6 beams, not 1"),
    ],
)
def test_a_newer_or_damaged_scenario_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        from_plain(to_plain(Scenario()) | change)
