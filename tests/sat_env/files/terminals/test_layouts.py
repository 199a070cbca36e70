"""A layout's columns are read, or named in a note, or refused with advice that works."""

import json

import pytest

PLACES = {"places": "lat,lon\n45,10\n", "satellite": 13}


def beams(column, *labels):
    """Three beams, of which the first two are paired unless a column says otherwise."""
    rows = zip(("0,0,1", "100,0,2", "50,87,4"), labels, strict=True)
    return f"x_km,y_km,colour,{column}\n" + "".join(f"{row},{label}\n" for row, label in rows)


@pytest.mark.parametrize("column", ["amplifier_id", "Amplifier No.", "AmplifierIndex"])
def test_the_amplifiers_column_may_say_that_it_numbers_them(with_layout, column):
    terminals, _, notes = with_layout(beams(column, 1, 2, 3))
    assert terminals.system.beam_amplifier.tolist() == [0, 1, 2]
    assert "not read" not in notes[-1]


def test_the_plain_name_comes_first_and_two_others_are_not_chosen_between(with_layout):
    terminals, _, notes = with_layout(beams("amplifier_id,amplifier", "1,5", "2,5", "3,4"))
    assert terminals.system.beam_amplifier.tolist() == [1, 1, 0]
    assert notes[-1].endswith("not read: 'amplifier_id'")
    with pytest.raises(ValueError, match=r"'amplifier_id', 'amplifier_no'.*rename all but one"):
        with_layout(beams("amplifier_id,amplifier_no", "1,5", "2,5", "3,4"))


def test_every_column_that_is_not_read_is_named(with_layout):
    terminals, _, notes = with_layout(beams("HPA,radius_km", "1,50", "2,50", "3,60"))
    assert terminals.system.beam_amplifier.tolist() == [0, 0, 1]
    assert "not read: 'HPA', 'radius_km'; " in notes[-1]
    assert "call a column amplifier" in notes[-1]

    point = {"type": "Point", "coordinates": [10, 45]}
    feature = {"geometry": point, "properties": {"colour": 0, "HPA": 1}}
    assert "not read: 'HPA'" in with_layout(json.dumps({"features": [feature]}), **PLACES).notes[-1]


@pytest.mark.parametrize(
    ("names", "amplifiers"),
    [(("TWTA-9", "TWTA-10", "TWTA-1"), [0, 1, 2]), (("west", " west ", "east"), [0, 0, 1])],
)
def test_amplifiers_may_have_names(with_layout, names, amplifiers):
    system = with_layout(beams("amplifier", *names)).terminals.system
    assert system.beam_amplifier.tolist() == amplifiers


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (("n/a", "n/a", "A"), "line 2, column 4 .* 'n/a' is not a number"),
        (("-", "-", "A"), "line 2, column 4 .* '-' is not a number"),
        (("A", "<b>A</b>", "B"), "line 3, column 4 .* is not a number"),
        (("A", "", "B"), "line 3, column 4 .* is empty"),
        ((1, "l", 2), "line 3, column 4 .* 'l' is not a number"),
        (("HPA-1", "hpa 1", "HPA-2"), "'HPA-1' and 'hpa 1'; spell them alike"),
        (("A", "B", "A"), "amplifier 'A' feeds the beams of line 2 and line 4"),
    ],
)
def test_a_doubtful_name_of_an_amplifier_is_refused(with_layout, names, message):
    with pytest.raises(ValueError, match=message):
        with_layout(beams("amplifier", *names))


def test_names_of_colours_are_refused_with_advice_that_works(with_layout):
    with pytest.raises(ValueError, match=r"'red', 'blue' .* number the colours .* remove the col"):
        with_layout("x_km,y_km,colour\n0,0,red\n100,0,blue\n")
    numbered = with_layout("x_km,y_km,colour\n0,0,0\n100,0,1\n").terminals.system
    assert numbered.beam_colour.tolist() == [0, 1]
    assert with_layout("x_km,y_km\n0,0\n100,0\n").terminals.system.layout.colour is None


def test_a_layout_beside_terminals_is_not_told_to_use_their_flags(with_layout):
    rows = "\n45,10,0\n45,12,1\n"
    with pytest.raises(ValueError, match=r"call the columns .* latitude and longitude") as error:
        with_layout("mid_lat,mid_lon,colour" + rows, **PLACES)
    assert "give --lat" not in str(error.value)
    assert with_layout("latitude,longitude,colour" + rows, **PLACES).terminals.system.beams == 2

    with pytest.raises(ValueError, match="the row has 4 cells") as error:
        with_layout("lat,lon,colour\n45,10,0,7\n", **PLACES)
    assert "--lat" not in str(error.value)


@pytest.mark.parametrize(("lat", "lon"), [(None, None), ("at", "at"), (2, 2), ("at", 2)])
def test_both_coordinates_in_one_cell_get_the_advice_to_split_it(read, lat, lon):
    with pytest.raises(ValueError, match=r"split (it|them) into two columns"):
        read('name,at\nA,"45.5, 10.5"\n', satellite=13, lat=lat, lon=lon)
    split = read("name,latitude,longitude\nA,45.5,10.5\n", satellite=13)
    assert len(split.terminals.positions_km) == 1
