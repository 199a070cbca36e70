import argparse
import shlex
import shutil
from pathlib import Path

import pytest

from sat_env.commands.options import add_scenario_arguments, parse_arguments, scenario_from
from sat_env.model.system import System

EXAMPLES = Path(__file__).parents[3] / "examples"
SITES = "--terminals terminals.csv --row -33.2,-70.9,-37.5,-72.4"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "terminals.csv", tmp_path)
    shutil.copy(Path(__file__).parents[1] / "files/fixtures/config-v1.toml", "four.toml")
    Path("radius.toml").write_text("[system]\nbeams = 4\nradius_km = 10")


def scenario(flags):
    parser = argparse.ArgumentParser()
    parser.add_argument("-j", type=int)
    add_scenario_arguments(parser)
    return scenario_from(parse_arguments(parser, shlex.split(flags)), ["ht", "hs"])


@pytest.mark.parametrize(
    ("flags", "labels"),
    [
        ("", ["ht", "hs"]),
        ("--traffic 'whs, mixed,'", ["whs", "mixed"]),
        ("--config radius.toml", ["ht", "hs"]),
        ("--config four.toml", ["hs", "ht", "coast"]),
        ("--config four.toml --traffic coast,whs", ["coast", "whs"]),
        (f"--config four.toml {SITES}", ["terminals"]),
    ],
)
def test_traffic_comes_from_the_flags_then_the_file_then_the_default(flags, labels):
    assert list(scenario(flags).traffic) == labels


def test_beams_override_the_file_and_keep_the_rest():
    assert scenario("--config radius.toml --beams 12").system == System(beams=12, radius_km=10)


@pytest.mark.parametrize(
    "row",
    [
        "--row -33.2,-70.9,-37.5,-72.4",
        "--row=-33.2,-70.9,-37.5,-72.4",
        "--row -33.2, -70.9, -37.5, -72.4",
        "--row -33.2 -70.9 -37.5 -72.4",
        "--row '(−33.2, −70.9), (−37.5, −72.4)'",
        "--row 33.2S,70.9W,37.5S,72.4W",
        "--row '33.2° S 70.9° W; 37.5° S 72.4° W'",
        "--row 'S 33.2 W 70.9 S 37.5 W 72.4'",
    ],
)
def test_a_row_is_taken_as_people_type_it(row):
    assert scenario(f"{row} -j 2 --terminals terminals.csv").system == scenario(SITES).system


def test_rows_left_out_are_reported_on_stderr(capsys):
    config = scenario(f"{SITES} --weight households")
    out, err = capsys.readouterr()
    assert out == ""
    assert "72 of 75 rows are inside" in err
    assert "3 left out" in err
    assert config.system == config.traffic["terminals"].system


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--row 1,2,3,4", "--row .* add --terminals"),
        ("--weight people", "--weight .* add --terminals"),
        ("--decimal comma", "--decimal .* add --terminals"),
        ("--lat 2", "--lat .* add --terminals"),
        ("--skip-bad-rows", "--skip-bad-rows .* add --terminals"),
        (f"{SITES} --traffic hs", "--terminals and --traffic"),
        (f"{SITES} --demand demand_mbps --weight households", "--demand .* --weight .* give one"),
        (f"{SITES} --sheet a", "leave out --sheet"),
        ("--terminals terminals.csv", "--row LAT,LON,LAT,LON"),
        ("--terminals ''", "--terminals is empty"),
        ("--traffic ,", "names nothing"),
        ("--traffic 1,2,3,4,5,6", "alphas .* --config"),
        ("--config four.toml --traffic cost", "'cost'.*coast"),
        ("--config four.toml --beams 6", "'coast': .* 6 beams, not 4"),
        ("--config radius.toml --beams 3", "^beams.*even"),
    ],
)
def test_contradictory_or_pointless_flags_are_refused(flags, message):
    with pytest.raises(ValueError, match=message):
        scenario(flags)


def test_columns_are_chosen_and_bad_rows_skipped_by_flags(capsys):
    Path("bare.csv").write_text("12,0,30\n13,?,5\n14,0,10\n")
    flags = "--terminals bare.csv --row 0,10,0,15 --lat 2 --lon 1 --demand 3 --skip-bad-rows"
    assert scenario(flags).traffic["terminals"].demand_mbps.tolist() == [30, 10]
    assert "skipped 1 bad row(s): line 2" in capsys.readouterr().err
