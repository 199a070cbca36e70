import pytest

from sat_env import Allocation, System, draw, score
from sat_env.viewer.allocation import describe


def test_each_beam_has_a_line_with_its_own_figures(scene):
    lines = describe(*scene).splitlines()
    assert f"NQU {200**2 / (100**2 + 30**2 + 20**2 + 200**2):.4f}" in lines[0]
    assert lines[3].split() == ["0", "1", "0", "6", "||||||..", "100.0", "100.0", "100.0", "#" * 8]
    assert lines[4].split() == ["1", "2", "1", "2", "......||", "50.0", "50.0", "#" * 4]
    assert lines[8].split() == ["5", "1", "0", "0", "........", "200.0", "0.0", "." * 16]


def test_before_an_action_users_count_in_their_own_cell(scene):
    lines = describe(scene[0], None).splitlines()
    assert "NQU" not in lines[0]
    assert lines[3].split()[:6] == ["0", "2", "0", "-", "-", "130.0"]


def test_a_power_far_below_a_watt_keeps_two_digits():
    snapshot = draw("ht", 0, System(total_power_w=0.072))
    lines = describe(snapshot, score(snapshot, Allocation([4] * 6))).splitlines()
    assert "0.024" in lines[3].split()  # Each of the three amplifiers has a third.


@pytest.mark.parametrize("demand_mbps", [0, 25, 1e9])
def test_extreme_systems_fit_in_80_columns(demand_mbps):
    system = System(beams=1200, users=2000, carriers_per_colour=64, demand_mbps=demand_mbps)
    snapshot = draw("ht", 0, system)
    lines = describe(snapshot, score(snapshot, Allocation([128, 0] * 600))).splitlines()
    assert len(lines) == 1203
    assert max(map(len, lines)) <= 80


def test_the_outcome_of_other_users_is_refused(scene):
    with pytest.raises(ValueError, match="the snapshot that was scored"):
        describe(draw(), scene[1])
