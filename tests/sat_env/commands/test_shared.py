"""What every command shares: how it ends, which folders it takes, and how it compares runs."""

import os
import sys

import pytest

from sat_env import BeamLayout, Dynamics, Hopping, System
from sat_env.seam import commands


def raising(error):
    def work():
        raise error

    return work


@pytest.mark.parametrize(
    ("work", "status", "message"),
    [
        (lambda: None, 0, ""),
        (lambda: 1, 1, ""),
        (raising(ValueError("no such thing")), 2, "error: no such thing\n"),
        (raising(ImportError("install it")), 2, "error: install it\n"),
        (raising(KeyboardInterrupt()), 130, "Interrupted. Try again.\n"),
    ],
)
def test_a_command_ends_with_a_status_and_at_most_one_message(work, status, message, capsys):
    assert commands.run_command(work, lambda: "Try again.") == status
    assert capsys.readouterr().err == message


def test_a_fault_of_ours_keeps_its_traceback():
    with pytest.raises(KeyError):
        commands.run_command(raising(KeyError()), str)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports a closed pipe differently")
def test_a_closed_pipe_ends_a_command_quietly(capsys, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert commands.run_command(lambda: print("a table"), str) == 1
    assert not capsys.readouterr().err


def test_a_folder_is_unused_until_it_holds_a_visible_file(tmp_path):
    commands.require_unused(tmp_path / "new")
    (tmp_path / ".lock").touch()
    (tmp_path / "notes.txt").touch()
    commands.require_unused(tmp_path, leftovers=["notes.txt"])
    with pytest.raises(ValueError, match=r"not empty \(it has notes.txt\)"):
        commands.require_unused(tmp_path)
    with pytest.raises(ValueError, match="is a file"):
        commands.require_unused(tmp_path / "notes.txt")


def test_differences_name_each_shared_setting_and_the_layout_first():
    first = {"seed": 0, "width": 8, "only here": 1, "layout": None}
    second = {"seed": 1, "width": 8, "layout": list(range(50))}
    found = commands.differences(first, second)
    assert [d.as_change() for d in found] == ["the layout has changed", "seed was 0, now 1"]
    assert [d.as_contrast() for d in found] == ["layout differs", "seed is 0 and 1"]


def test_a_scenarios_fields_hold_its_settings_and_only_in_episodes_its_dynamics():
    problem = commands.PROBLEMS["hopping"]
    scenario = commands.Scenario(
        System(), dynamics=Dynamics(rain_median_db=2), problem=problem, settings=Hopping(load=0.5)
    )
    fields = commands.scenario_fields(scenario, episodes=False)
    assert (fields["problem"], fields["beams"], fields["load"]) == ("hopping", 6, 0.5)
    assert "rain_median_db" not in fields
    assert commands.scenario_fields(scenario, episodes=True)["rain_median_db"] == 2


def test_two_layouts_that_print_alike_are_said_to_differ():
    scenarios = [
        commands.Scenario(System(layout=BeamLayout([[0, 0], [x_km, 0]], colour=[0, 1])))
        for x_km in (100, 120)
    ]
    first, second = (commands.scenario_fields(each, episodes=False) for each in scenarios)
    assert [d.as_change() for d in commands.differences(first, second)] == [
        "the layout has changed"
    ]
