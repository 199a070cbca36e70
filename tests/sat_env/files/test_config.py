import dataclasses
import re
from pathlib import Path

import gymnasium
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sat_env import BeamLayout
from sat_env.files.config import read_config
from sat_env.model.problems import Scenario
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics

PAPER = Path(__file__).parents[3] / "examples" / "paper.toml"
FIXTURE = Path(__file__).parent / "fixtures" / "config-v1.toml"
FIELDS = [
    (table, field.name)
    for table, values in (("system", System), ("dynamics", Dynamics))
    for field in dataclasses.fields(values)
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "mine.toml"

    def read(text, encoding="utf-8", **keywords):
        path.write_bytes(text.encode(encoding))
        return read_config(path, **keywords)

    return read


def test_the_example_and_an_empty_table_are_the_papers_system(read):
    assert read_config(PAPER) == read("[system]") == Scenario(System(), {}, Dynamics())


@pytest.mark.parametrize(
    ("text", "name", "layout"),
    [
        ("preset = 'grid'", "grid", None),
        ("layout = {rows = 2, spacing_km = 90}", "3gpp", BeamLayout.hexagonal(2, 8, 90)),
        (
            "preset = 'paper'\n[system.layout]\ncentres_km = [[0, 0], [90, 0]]\ncolour = [2, 3]",
            "paper",
            BeamLayout([(0, 0), (90, 0)], [2, 3]),
        ),
        (
            "preset = 'leo-600'\n[system.layout]\ncentres_km = [[0, 0]]\naltitude_km = 600\n"
            "satellite_longitude_deg = 5\nsatellite_latitude_deg = 46\ncolour = [0]",
            "leo-600",
            BeamLayout([(0, 0)], [0], None, 5, 46, 600),
        ),
    ],
)
def test_a_file_may_give_a_preset_and_a_layout(read, text, name, layout):
    system = read(f"[system]\nmargin_db = 1\n{text}").system
    assert system == System.preset(name, layout=layout, margin_db=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("preset = '3gp'", "did you mean '3gpp'"),
        ("altitude_km = 600", "choose the preset leo-600"),
        ("preset = 'leo-600'\nelevation_deg = 10", "runs off the edge of the Earth"),
        ("layout = 'beams.csv'", "must be a table.*--layout"),
        ("layout = {row = 2}", "did you mean 'rows'"),
        ("layout = {rows = 2, colour = [0]}", "it has rows, colour"),
        ("[system.layout]\nrows = 2\nusers = 9", r"'users' is in \[system.layout\] but belongs"),
        ("layout = {rows = 50, columns = 50}", "2,000 beams, not 2,500"),
    ],
)
def test_a_bad_preset_or_layout_is_named(read, text, message):
    with pytest.raises(ValueError, match=f"mine.toml: .*{message}"):
        read(f"[system]\n{text}")


@pytest.mark.parametrize(("line", "name"), [("", "3gpp"), ("preset = 'paper'", "paper")])
def test_a_grid_environment_keeps_its_own_system_unless_the_file_names_one(tmp_path, line, name):
    path = tmp_path / "mine.toml"
    path.write_text(f"[system]\nbeams = 4\n{line}")
    env = gymnasium.make("sat_env:BeamGrid-v0", config=path)
    assert env.unwrapped.system == System.preset(name, beams=4)


def test_the_example_shows_every_key():
    shown = set(re.findall(r"^[# ]*(\w+) = ", PAPER.read_text(), re.MULTILINE))
    assert {key for _, key in FIELDS} <= shown


def test_the_examples_commented_settings_work(read):
    config = read(re.sub(r"^# (\w+ = )", r"\1", PAPER.read_text(), flags=re.MULTILINE))
    assert list(config.traffic) == ["ht", "hs", "whs", "coast"]


def test_editing_only_the_beams_scales_users_and_power(read):
    system = read(PAPER.read_text().replace("beams = 6", "beams = 12")).system
    assert (system.users, system.total_power_w) == (544, 400)


def test_overriding_the_beams_scales_only_what_the_file_leaves_open(read):
    system = read("[system]\nbeams = 4\nusers = 50", beams=12).system
    assert (system.beams, system.users, system.total_power_w) == (12, 50, 400)


def test_version_1_still_reads():
    system = System(
        beams=4,
        carriers_per_colour=3,
        total_power_w=90,
        demand_mbps=(10, 80.5),
        demand_shares=(0.75, 0.25),
        rate_model="dvb-s2x",
        interference=True,
    )
    traffic = {"hs": "hs", "ht": "ht", "coast": (8, 4, 2, 0.5)}
    config = read_config(FIXTURE)
    assert config == Scenario(system, traffic, Dynamics(handover_cost=0.4))
    assert list(config.traffic) == list(traffic)


def test_a_single_profile_or_list_of_alphas_needs_no_list_or_label(read):
    config = read('[traffic]\nprofiles = "hs"\nalphas = [1, 2, 3, 4, 5, 6]')
    assert config.traffic == {"hs": "hs", "custom": (1, 2, 3, 4, 5, 6)}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_files_from_windows_editors_read_the_same(read, encoding):
    assert read("# Café\r\n[system]\r\nbeams = 8\r\n", encoding).system.beams == 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "the file is empty"),
        ("version = 2\n[future]", "version 2 is newer .* upgrade"),
        ('version = "1"', "version must be a whole number"),
        ("[system]\nbeam = 6", r"unknown key 'beam' in \[system\].* 'beams'$"),
        ("[system]\nBandwidth-MHz = 6", "nearest valid key is 'bandwidth_mhz'"),
        ("[system]\npower = 6", "nearest valid key is 'total_power_w'"),
        ("[system]\nhandover = 0.1", r"'handover_cost', in \[dynamics\]"),
        ("[sytem]\nbeams = 6", "nearest valid key is 'system'"),
        ("beams = 6", r"'beams' is at the top .* belongs in \[system\]"),
        ("[dynamics]\nusers = 6", r"'users' is in \[dynamics\] but belongs in \[system\]"),
        ("[traffic.alphas]\nprofiles = ['ht']", r"belongs in \[traffic\]"),
        ("[system]\nversion = 1", "belongs at the top"),
        ("traffic = 'hs'", r"write \[traffic\]"),
        ("[system]\nbeams = 7", "beams.*even"),
        ("[system]\nbeams = '6'", "beams"),
        ("[system]\nradius_km = true", "radius_km"),
        ("[system]\nradius_km = nan", "radius_km"),
        ("[system]\ninterference = 'no'", "interference"),
        ("[system]\nrate_model = 'dvbs2'", "'dvb-s2'"),
        ("[dynamics]\nhandover_cost = 2", "handover_cost"),
        ("[traffic]\nprofiles = ['wsh']", "'wsh'.*whs"),
        ("[traffic.alphas]\na = [1, 2]", "'a': .* each of 6 beams, not 2"),
        ("[traffic.alphas]\na = [1, 1, 1, 1, 1, 0]", "'a': alphas must be positive"),
        ("[traffic.alphas]\na = [1, 1, 1, 1, 1, true]", "'a' must be a list of numbers"),
        ("[traffic.alphas]\nhs = [1, 1, 1, 1, 1, 1]", "built-in profile"),
        ("[traffic.alphas]\n'a,b' = [1, 1, 1, 1, 1, 1]", "must be one word"),
        ("[system]\nradius_km = 50,5", "line 2, column 15.*'radius_km = 50,5'"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mistake_is_named_with_its_file(read, text, message):
    with pytest.raises(ValueError, match=f"mine.toml: .*{message}"):
        read(text)


def test_a_legacy_code_page_is_refused_with_its_place(read):
    with pytest.raises(ValueError, match=r"line 2, character 6 .* save the file as UTF-8"):
        read("[system]\n# Café", "cp1252")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"cannot read .*absent\.toml"):
        read_config(tmp_path / "absent.toml")


ODD_VALUES = [
    "0",
    "-1",
    "2.5",
    "1e308",
    "inf",
    "nan",
    "true",
    "'x'",
    "[]",
    "[1,2]",
    "[[1]]",
    "['a']",
    "{a=1}",
    "2020-01-01",
]


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(field=st.sampled_from(FIELDS), value=st.sampled_from([*ODD_VALUES, "9" * 400]))
def test_any_value_is_taken_or_refused_by_its_key(read, field, value):
    table, key = field
    try:
        result = repr(dataclasses.asdict(getattr(read(f"[{table}]\n{key} = {value}"), table)))
    except ValueError as error:
        result = str(error)
    assert key in result


DEEP = "a" + ".a" * 2000


@pytest.mark.parametrize(
    "line",
    [
        f"{DEEP} = 1",
        f"[{DEEP}]",
        f"[[{DEEP}]]",
        f"beams = {{{DEEP} = 1}}",
        "beams" + " . \"a\" . 'b.c'" * 1000 + " = 1",
        f'beams = {{b = """ # " """", {DEEP} = 1}}',
    ],
    ids=lambda line: line[:24],
)
def test_a_key_of_too_many_parts_is_refused_with_its_line(read, line):
    with pytest.raises(ValueError, match=r"line 2 has a key .* limit of 8 levels"):
        read(f"[system]\n{line}\n")


def test_short_keys_within_each_other_are_limited_too(read):
    with pytest.raises(ValueError, match="limit of 8 levels"):
        read("[system]\nbeams = " + "{a.a.a.a.a.a.a = " * 200 + "1" + "}" * 200)


def test_dots_in_comments_and_strings_are_no_keys(read):
    strings = f"a = \"{DEEP}\"\nb = '{DEEP}'\nc = \"\"\"\n{DEEP}\"\"\"\nd = '''\n{DEEP}'''"
    assert read(f"system.beams = 8  # {DEEP}\n[training]\n{strings}").system.beams == 8
