"""Settings print as the calls that make them, and other values as short summaries."""

import dataclasses
import math
import re

import numpy as np
import pytest

import agents
import sat_env
from sat_env import Allocation, BeamLayout, Dynamics, Hopping, Illumination, InForce, System
from sat_env.model.presets import PRESETS

NAMES = {"System": System, "Dynamics": Dynamics, "Hopping": Hopping, "inf": math.inf}
CHANGES = {
    "bandwidth_mhz": 250,
    "total_power_w": 1000 / 3,
    "peak_gain_dbi": 52,
    "users": 272,
    "demand_mbps": (5, 50),
    "interference": False,
    "antenna": "paper",
    "interference_reach": math.inf,
}


@pytest.mark.parametrize(
    "code",
    [
        "System()",
        "System(beams=12, rate_model='dvb-s2x')",
        "System(total_power_w=100.0, users=50)",
        *(f"System.preset({name!r})" for name in PRESETS if name != "paper"),
        "System.preset('leo-600', beams=7, bandwidth_mhz=200.0)",
        "Dynamics()",
        "Dynamics(rain_median_db=0.123456789)",
        "Hopping(load=0.9, flexible_power=True)",
    ],
)
def test_settings_print_as_they_were_typed(code):
    assert repr(eval(code, NAMES)) == code


@pytest.mark.parametrize("preset", PRESETS)
def test_what_a_changed_system_prints_makes_an_equal_system(preset):
    random = np.random.default_rng(0)
    for _ in range(3):
        changes = {key: value for key, value in CHANGES.items() if random.random() < 0.4}
        # Only with `replace` does the power stay as it was when the bandwidth changes.
        replaced = dataclasses.replace(System.preset(preset, beams=4), **changes)
        made = System.preset(preset, beams=4, radius_km=12.5, **changes)
        for system in (replaced, made):
            assert eval(repr(system), NAMES) == system


def test_a_layout_of_ones_own_is_summarised_in_the_call():
    layout = BeamLayout([[0, 0], [100, 0]], [0, 1])
    system = System.preset("3gpp", layout=layout, users=9)
    assert repr(system) == "System.preset('3gpp', layout=<BeamLayout of 2 beams>, users=9)"


def test_a_summary_rounds_numbers_cuts_long_arrays_and_leaves_out_what_was_not_given():
    allocation = Allocation([4, 4], [100 / 3], serving_beam=np.arange(300))
    assert repr(allocation) == (
        "<Allocation: carriers=[4, 4], amplifier_power_w=[33.33], "
        "serving_beam=[0, 1, 2, ..., 297, 298, 299]>"
    )
    assert repr(Illumination([3], [45.5])) == "<Illumination: cells=[3], power_w=[45.5]>"
    assert len(repr(InForce(allocation, np.zeros(300), 0.2, 0.2))) < 250


@pytest.mark.slow
def test_an_outcome_shows_its_score_first():
    outcome = sat_env.score(sat_env.draw("hs", 0), Allocation([4] * 6))
    shown = re.match(r"<Outcome: nqu=([\d.]+), ", repr(outcome))
    assert float(shown[1]) == pytest.approx(outcome.nqu, rel=1e-3)


def test_an_agent_shows_what_it_was_trained_for():
    assert repr(agents.load("gnn-joint", system="3gpp")).startswith(
        "<GraphAgent: system=System.preset('3gpp'), payload='joint', "
    )
