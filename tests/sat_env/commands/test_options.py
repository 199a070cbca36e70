import argparse
import shlex
import shutil
from pathlib import Path

import pytest

from agents.run_settings import SETTINGS
from sat_env import BeamLayout, draw, save_snapshots
from sat_env.commands.options import add_scenario_arguments, parse_arguments
from sat_env.commands.scenario import scenario_from
from sat_env.files.config_keys import overridable_keys
from sat_env.model.system import System

EXAMPLES = Path(__file__).parents[3] / "examples"
SITES = "--terminals terminals.csv --row -33.2,-70.9,-37.5,-72.4"
MAP = "--terminals terminals.csv --satellite -61"
BEAMS = "--layout beams.csv --satellite -61"
LOW = "--satellite -71 --satellite-lat -35 --altitude 600"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "terminals.csv", tmp_path)
    shutil.copy(EXAMPLES / "beams.csv", tmp_path)
    Path("sized.toml").write_text("[system]\nusers = 99\ntotal_power_w = 50\nmargin_db = 1")
    Path("patch.toml").write_text("[system]\npreset = 'grid'\nlayout = {rows = 2, columns = 3}")
    Path("seven.toml").write_text("[traffic]\nalphas = [1, 2, 3, 4, 5, 6, 7]")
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


def test_the_traffic_region_gives_way_to_the_users_own_of_that_name():
    Path("own.toml").write_text("[traffic.alphas]\nregion = [1, 2, 3, 4, 5, 6]")
    save_snapshots("region.npz", [draw()])
    assert scenario("--traffic region").traffic == {"region": "region"}
    assert scenario("--config own.toml --traffic region").traffic == {"region": (1, 2, 3, 4, 5, 6)}
    assert list(scenario("--traffic region.npz").traffic) == ["region"]
    assert list(scenario("--traffic region.npz,region").traffic) == ["region.npz", "region"]
    Path("both.toml").write_text("[traffic]\nprofiles = 'region'\nalphas.region = [1, 1]")
    with pytest.raises(ValueError, match="'region' is both a profile and a label"):
        scenario("--config both.toml --beams 2")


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


@pytest.mark.parametrize("longitude", [" -61", "=-61", " -61.", " −61", " 61W", " '61° W'"])
def test_a_longitude_is_taken_as_people_type_it(longitude):
    system = scenario(f"--satellite{longitude} -j 2 --layout beams.csv").system
    assert system.layout.satellite_longitude_deg == -61


@pytest.mark.parametrize(
    ("flags", "name", "overrides"),
    [
        ("--system 3gpp", "3gpp", {}),
        ("--system leo-600 --set elevation_deg=45", "leo-600", {"elevation_deg": 45}),
        ("--problem hopping --set elevation_deg=30", "hopping", {"elevation_deg": 30}),
        ("--system grid --beams 7", "grid", {"beams": 7}),
        ("--system grid --config radius.toml --beams 5", "grid", {"beams": 5, "radius_km": 10}),
        ("--system 3gpp --config patch.toml", "3gpp", {"layout": BeamLayout.hexagonal(2, 3)}),
    ],
)
def test_the_system_is_a_preset_under_the_file_and_the_flags(flags, name, overrides):
    assert scenario(flags).system == System.preset(name, **overrides)


@pytest.mark.parametrize("flags", [MAP, BEAMS, f"{MAP} --layout beams.csv"])
def test_new_beams_have_the_3gpp_link_and_keep_what_the_file_sets(flags):
    assert scenario(f"{flags} --system grid").system.antenna == "paper"
    system = scenario(f"{flags} --config sized.toml").system
    assert (system.antenna, system.margin_db) == ("aperture", 1)
    assert (system.users, system.total_power_w) == (99, 50)
    assert system.max_amplifier_power_w == pytest.approx(2 * 2 * 50 / system.beams)


def test_the_flags_or_else_the_file_size_new_beams():
    assert scenario(f"{MAP} --config radius.toml").system.beams <= 4
    assert 4 < scenario(f"{MAP} --config radius.toml --beams 9").system.beams <= 9
    assert scenario(f"{BEAMS} --config radius.toml").system.radius_km == pytest.approx(10)
    wide = scenario(f"{BEAMS} --config radius.toml --beamwidth 0.1765°").system
    assert wide.radius_km == pytest.approx(55.1195)


@pytest.mark.parametrize(
    "place",
    [
        "--satellite-lat -35 --altitude 1200",
        "--satellite-lat 35S --altitude 1,200km",
        "--satellite-lat -35. --system leo-1200",
    ],
)
@pytest.mark.parametrize("file", ["--terminals terminals.csv", "--layout beams.csv"])
def test_a_low_satellite_is_placed_as_people_type_it(place, file):
    layout = scenario(f"{file} --satellite -71 {place}").system.layout
    assert (layout.satellite_latitude_deg, layout.altitude_km) == (-35, 1200)


def test_the_files_link_is_kept_at_the_systems_own_altitude():
    link = "--config radius.toml --set free_space_loss_db=175"
    system = scenario(f"--layout beams.csv {LOW} --system leo-600 {link}").system
    kept = (system.radius_km, system.peak_gain_dbi, system.free_space_loss_db)
    assert kept == pytest.approx((10, 38.5, 175))


def test_the_files_power_is_checked_against_the_new_beams_alone():
    # 2 W is too little for an amplifier of 3GPP's beams, but enough for narrower ones.
    Path("weak.toml").write_text("[system]\nmax_amplifier_power_w = 2")
    assert scenario(f"{MAP} --config weak.toml --beamwidth 0.1").system.max_amplifier_power_w == 2


def test_alphas_are_for_the_beams_of_the_layout():
    assert scenario(f"{BEAMS} --config seven.toml").traffic == {"custom": (1, 2, 3, 4, 5, 6, 7)}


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
        ("--config radius.toml --system 3gp", "^unknown system .*'3gpp'"),
        ("--satellite 0", "--satellite .* add --terminals FILE or --layout FILE"),
        ("--terminals terminals.csv --satellite east", "--satellite takes degrees"),
        ("--altitude 600", "add --terminals FILE .* --system leo-600"),
        (f"{MAP} --altitude low", "--altitude takes kilometres"),
        (f"{MAP} --satellite-lat 35W", "--satellite-lat takes degrees"),
        (f"{BEAMS} --altitude 0", "--altitude, in km, must be from 100"),
        (f"{BEAMS} --altitude 600 --config radius.toml", "radius_km .* 35,786 km.* --beamwidth"),
        (f"{MAP} --altitude 600 --set free_space_loss_db=174", "leave free_space_loss_db out"),
        (f"{MAP} --set elevation_deg=45", "elevation_deg places a preset's own beams"),
        ("--set altitude_km=600", "choose the preset leo-600"),
        ("--colour c", "--colour .* add --layout"),
        (f"{BEAMS} --weight households", "--weight .* add --terminals"),
        (f"{BEAMS} --beams 7", "--beams and --layout"),
        (f"{SITES} --satellite -61", "--row and --satellite"),
        (f"{MAP} --config patch.toml", "has a layout already; leave out --satellite"),
        ("--config patch.toml --beams 6", "has a layout already; leave out --beams"),
    ],
)
def test_contradictory_or_pointless_flags_are_refused(flags, message):
    with pytest.raises(ValueError, match=message):
        scenario(flags)


@pytest.mark.parametrize(
    ("flags", "words", "text"),
    [
        ("", "beams=8 --set rate-model=dvb-s2x", "[system]\nbeams = 8\nrate_model = 'dvb-s2x'"),
        ("", "preset=3gpp interference=false", "[system]\npreset = '3gpp'\ninterference = false"),
        ("", "demand_mbps=[10,1e2]", "[system]\ndemand_mbps = [10, 100]"),
        ("", "layout={rows=2,columns=3}", "[system.layout]\nrows = 2\ncolumns = 3"),
        ("", "rain_sigma=2 users=9", "[system]\nusers = 9\n[dynamics]\nrain_sigma = 2"),
        ("--problem hopping", "load=0.9 beams=7", "[system]\nbeams = 7\n[hopping]\nload = 0.9"),
        (BEAMS, "radius_km=10 users=99", "[system]\nradius_km = 10\nusers = 99"),
    ],
)
def test_set_gives_what_a_file_with_those_keys_gives(flags, words, text):
    Path("same.toml").write_text(text)
    given = scenario(f"{flags} --set {words}")
    assert given == scenario(f"{flags} --config same.toml")
    assert given != scenario(flags)


def test_set_overrides_the_file_and_keeps_the_rest():
    assert scenario("--set beams=12 --config radius.toml").system == System(beams=12, radius_km=10)


def test_no_key_of_set_has_two_meanings():
    keys = [*overridable_keys(), *SETTINGS]
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set bandwidth=1", "^--set: unknown key 'bandwidth'; .* is 'bandwidth_mhz'"),
        ("--set hopping.load=1", "nearest valid key is 'load'"),
        ("--set load=0.9", "load belongs to beam hopping.* --problem hopping"),
        ("--problem hopping --set rain_sigma=2", "belongs to the allocation problem"),
        ("--set traffic=hs", "give --traffic"),
        ("--set beams", "KEY=VALUE"),
        ("--set beams=", "KEY=VALUE"),
        ("--set beams=4 --set beams=6", "given twice, as 4 and 6"),
        ("--set beams=7", "^--set: beams must be even"),
        ("--set users=many --config radius.toml", "^radius.toml with --set: users must be a whole"),
        ("--problem hopping --set load=nan", "^--set: load must be"),
        ("--problem hopping --set lit_beams=20", "only 19 cells"),
        ("--set interference=True", "write interference=true"),
        ("--set demand_mbps=10,100", r"cannot read '10,100' .* \[10,100\]"),
        ("--set 'beams=4\nusers=9'", "cannot read"),
        ("--set beams=4 --beams 6", "--set beams and --beams"),
        ("--set preset=grid --system 3gpp", "--set preset and --system"),
        ("--set layout={rows=2,columns=3} --beams 6", "--set layout and --beams"),
        (f"{BEAMS} --set beams=4", "--set beams and --layout"),
        (f"{SITES} --set radius_km=9", "--set radius_km and --row"),
        (f"{MAP} --set radius_km=9", "--set radius_km and --satellite"),
        (f"{SITES} --demand demand_mbps --set demand_mbps=9", "--set demand_mbps and --demand"),
    ],
)
def test_a_mistake_in_set_is_named(flags, message):
    with pytest.raises(ValueError, match=message):
        scenario(flags)


def test_columns_are_chosen_and_bad_rows_skipped_by_flags(capsys):
    Path("bare.csv").write_text("12,0,30\n13,?,5\n14,0,10\n")
    flags = "--terminals bare.csv --row 0,10,0,15 --lat 2 --lon 1 --demand 3 --skip-bad-rows"
    assert scenario(flags).traffic["terminals"].demand_mbps.tolist() == [30, 10]
    assert "skipped 1 bad row(s): line 2" in capsys.readouterr().err
