"""Beams laid over a map, and beams read from a file."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sat_env import BeamLayout, System, read_terminals

THREE = "x_km,y_km,colour\n0,0,{}\n100,0,{}\n50,87,{}\n"
FED = "x_km,y_km,colour,amplifier\n0,0,1,7\n100,0,{},7\n50,87,4,{}\n"
ALPS = "lat,lon,colour\n45,10,0\n45,12,1\n"


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def test_places_lie_in_the_satellites_view_on_the_3gpp_link(read):
    terminals = read("lat,lon\n45,10\n46,14\n", satellite=13).terminals
    assert terminals.positions_km[0] == pytest.approx([-222.46, 4250.62], abs=0.01)
    system = terminals.system
    assert (system.antenna, system.users, system.layout.satellite_longitude_deg) == (
        "aperture",
        60,
        13,
    )
    assert 10 * np.log10(system.peak_snr) == pytest.approx(14.359, abs=1e-3)


@pytest.mark.slow
def test_a_map_across_the_antimeridian_is_the_same_map_as_elsewhere(read):
    lat, lon = np.random.default_rng(0).uniform([-25, -8], [-10, 8], (300, 2)).T
    here = read(table("lat,lon", lat, lon), satellite=-4, beams=20).terminals
    for east in (lon + 180, (lon + 360) % 360 - 180):
        there = read(table("lat,lon", lat, east), satellite=176, beams=20).terminals
        assert 15 <= there.system.beams <= 20
        assert there.positions_km == pytest.approx(here.positions_km)
        assert there.system.beam_centres_km == pytest.approx(here.system.beam_centres_km)


def test_the_width_in_the_note_lays_the_same_beams_again(read):
    places = table("lat,lon", *np.random.default_rng(1).uniform(30, 50, (2, 400)))
    found, summary, _ = read(places, satellite=30)
    width_deg = float(summary.split()[-1].rstrip("°"))
    assert 55 < found.system.beams <= 64
    assert read(places, satellite=30, beamwidth=width_deg).terminals.system == found.system


def test_places_below_five_degrees_of_elevation_are_left_out_and_counted(tmp_path):
    # The elevation is 5° at 76.33° of arc from nadir. The last place is behind the Earth.
    path = tmp_path / "towns.csv"
    path.write_text("lat,lon,n\n0,76.2,6\n0,76.4,3\n0,180,1\n")
    with pytest.warns(UserWarning, match="2 left out, with 40% .* for 2 of them .* below 5°"):
        terminals = read_terminals(path, satellite=0, weight="n")
    assert (terminals.left_out, terminals.weight.tolist(), terminals.system.beams) == (2, [6], 1)


def test_a_system_seen_from_orbit_takes_either_pair_of_coordinates(read):
    system = read("lat,lon\n45,10\n", satellite=13, beamwidth=0.2).terminals.system
    for places in ("lat,lon\n45,10\n40,10\n", "x_km,y_km\n-222.46,4250.62\n0,0\n"):
        terminals = read(places, system=system).terminals
        assert (terminals.system, terminals.left_out) == (system, 1)
        assert terminals.positions_km[0] == pytest.approx([-222.46, 4250.62], abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"satellite": 61}, "longitude 61 cannot see any of its 2 rows.*--satellite -51"),
        ({"satellite": 400}, "--satellite must be from -180 to 360"),
        ({"satellite": -61, "beams": 2001}, "--beams must be from 1 to 2,000"),
        ({"satellite": -61, "beamwidth": 0}, "--beamwidth must be from"),
        ({"satellite": -61, "beams": 9, "beamwidth": 1}, "--beams and --beamwidth"),
        ({"satellite": -61, "row": (0, 0, 1, 1)}, "--row and --satellite"),
        ({"system": "grid", "row": (0, 0, 1, 1)}, "--row .* has a layout"),
        ({"system": "3gpp"}, "none of its 2 rows is inside.*--satellite LON"),
        ({"beamwidth": 1}, "add --satellite"),
        ({"satellite": -61, "colour": "c"}, "add --layout"),
        ({}, "--satellite LON .* --row"),
    ],
)
def test_a_mistake_about_a_map_is_named(read, options, message):
    with pytest.raises(ValueError, match=message):
        read("lat,lon\n-10,-50\n-12,-52\n", **options)


def test_too_many_beams_and_maps_that_no_satellite_suits_are_refused(read):
    lat, lon = np.divmod(np.arange(2001), 50)
    with pytest.raises(ValueError, match=r"need 2,001 beams .* limit is 2,000"):
        read(table("lat,lon", lat, lon), satellite=20, beamwidth=0.01)
    with pytest.raises(ValueError, match="no geostationary satellite can"):
        read("lat,lon\n85,0\n", satellite=0)
    with pytest.raises(ValueError, match=r"x_km and y_km.*leave out .*--satellite"):
        read("x_km,y_km\n0,0\n", satellite=0)


@pytest.mark.parametrize(("name", "first"), [("grid", 0), ("3gpp", 1)])
def test_a_presets_own_beams_in_a_file_give_the_preset(with_layout, name, first):
    preset = System.preset(name)
    centres_km = preset.beam_centres_km - preset.beam_centres_km[0]
    columns = *centres_km.T, preset.beam_colour + first, 10 * preset.beam_amplifier
    beams = table("x_km,y_km,Color,Amplifier", *columns)
    system = with_layout(beams, system=name).terminals.system
    assert system.layout == BeamLayout(centres_km, preset.beam_colour, preset.beam_amplifier)
    for field in ("radius_km", "peak_gain_dbi", "total_power_w", "users"):
        assert getattr(system, field) == pytest.approx(getattr(preset, field))


@pytest.mark.parametrize(
    ("typed", "colours", "noted"),
    [((0, 1, 3), [0, 1, 3], False), ((1, 2, 4), [0, 1, 3], False), ((1, 2, 3), [0, 1, 2], True)],
)
def test_colours_count_from_one_unless_there_is_a_zero(with_layout, typed, colours, noted):
    terminals, _, notes = with_layout(THREE.format(*typed))
    assert terminals.system.beam_colour.tolist() == colours
    assert any("no colour is 0 or 4" in note for note in notes) == noted


def test_places_outside_a_layouts_circles_are_left_out(with_layout):
    places = np.random.default_rng(2).uniform(-100, 200, (200, 2))
    found = with_layout(THREE.format(0, 1, 2), table("x_km,y_km", *places.T), beamwidth=0.1765)
    inside = cdist(places, [(0, 0), (100, 0), (50, 87)]).min(axis=1) <= 55.1195
    assert found.terminals.positions_km == pytest.approx(places[inside])
    assert found.terminals.left_out == 200 - inside.sum()


def test_a_layout_may_be_a_sheet_or_geojson_beside_a_text_file(with_layout, workbook):
    places = {"places": "b,a\n10,45\n", "lat": "a", "lon": "b", "satellite": 13}
    expected = with_layout(ALPS, **places).terminals.system
    assert expected.beam_centres_km[0] == pytest.approx([-222.46, 4250.62], abs=0.01)
    header = ["Lat", "Lon", "Frequency"]
    book = workbook(Ku=[header, [0, 0, 1]], Ka=[header, [45, 10, 1], [45, 12, 2]])
    assert with_layout(book, sheet="Ka", colour="Frequency", **places).terminals.system == expected
    features = [
        {"geometry": {"type": "Point", "coordinates": [lon, 45]}, "properties": {"color": colour}}
        for colour, lon in enumerate((10, 12))
    ]
    assert with_layout(json.dumps({"features": features}), **places).terminals.system == expected


@pytest.mark.parametrize(
    ("beams", "options", "message"),
    [
        ("Plan\n" + THREE.format(0, 1, 2) + "\n100,0,3", {}, "line 4 and line 7 .* same place"),
        (ALPS + "45,?,1\n45,10,2", {"satellite": 13, "skip_bad_rows": True}, "line 2 and line 5"),
        ("lat,lon,colour\n0,190,0\n0,-170,1", {"satellite": 180}, "line 2 and line 3 .* same"),
        (THREE.format(1, 5, 2), {}, r"line 3, column 3 \('colour'\): 5 is not a colour"),
        (THREE.format(1, 2, -1), {}, "line 4.* -1 is not a colour"),
        (THREE.format(1.5, 2, 3), {}, r"line 2.* 1\.5 is not a colour"),
        (THREE.format(1, "red", 3), {}, "line 3.*'red' is not a number"),
        (THREE.format(4, 2, 0), {}, "line 4 has colour 0, and line 2 has colour 4"),
        ("x_km,y_km,band\n0,0,1", {"colour": "hue"}, "no column is called 'hue'.*'band'"),
        (FED.format(3, 8), {}, "amplifier 7 .* line 2 and line 3.* 1 and 3 differ in polarisation"),
        (FED.format(1, 8), {}, "both have colour 1.* colours 1 and 2, or 3 and 4"),
        (FED.format(2, 7), {}, "amplifier 7 .* and 1 more"),
        (ALPS + "45,120,2", {"satellite": 13}, "line 4: .* cannot see the beam .*1 of 3"),
        (ALPS, {}, "say where the satellite is"),
        (ALPS, {"satellite": 13, "beams": 2}, "--beams and --layout"),
        (table("x_km,y_km,colour", range(2001), *[[0] * 2001] * 2), {}, "2,001 beams, .* 2,000"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_a_mistake_in_a_layout_is_named_with_its_line(with_layout, beams, options, message):
    with pytest.raises(ValueError, match=message):
        with_layout(beams, **options)
