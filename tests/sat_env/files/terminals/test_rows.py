"""No place is dropped unless the user asks, and what is dropped is counted."""

import pytest

HEAD = "name,x_km,y_km,n\nA,1,2,25\nB,3,4,25\n"


@pytest.mark.parametrize("after", ["", "C,5,6,7\n"])
@pytest.mark.parametrize(
    "town",
    [
        *("Soma,,", "Soma,,,", "Soma,,,25", "Soma,,,0", "Suma,,,900", "Villers-sur-Somme,,,80"),
        *("Total Nairobi,,,25", "Mean Creek,,,3", "Izmir,,,", "Paris (TX),,,", "17,,,500"),
    ],
)
def test_a_town_without_coordinates_is_a_bad_row(read, town, after):
    with pytest.raises(ValueError, match=r"line 4, column 2 .* is empty.*--skip-bad-rows"):
        read(f"{HEAD}{town}\n{after}")
    (note,) = read(f"{HEAD}{town}\n{after}", skip_bad_rows=True).notes
    assert note.startswith("skipped 1 bad row(s): line 4")


def test_a_serial_number_does_not_prove_a_total(read):
    with pytest.raises(ValueError, match=r"line 4, column 3 .* is empty"):
        read("id,name,x_km,y_km\n1,A,1,2\n2,B,3,4\n3,Soma,,\n")


def test_bad_rows_are_skipped_with_their_count_and_first_lines(read):
    bad = "C,n/a,2,3\nD,1,2,\nE,1,2,-4\nF,1,2,3,4\nG,1\nH,1,2,n.a.\nI,1,2,1_0\n"
    reading = read(f"{HEAD}{bad}J,5,6,7\n", demand="n", skip_bad_rows=True)
    assert reading.terminals.positions_km.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert reading.terminals.demand_mbps.tolist() == [25, 25, 7]
    assert reading.terminals.left_out == 0
    assert reading.notes == (
        "skipped 7 bad row(s): line 4, 5, 6, 7, 8 and 2 more "
        "(line 4, column 2 ('x_km'): 'n/a' is not a number)",
    )


@pytest.mark.parametrize(
    ("text", "row", "message"),
    [
        ("x_km,y_km\n1,a\n2,b\n", None, "every row is bad, such as line 2"),
        ("x_km;y_km\n1,5;2\n2.5;2\n3.5;2\n", None, "use one mark throughout"),
        ("lat,lon\n-120,40\n-119,40\n-80,40\n", (40, -122, 40, -117), "look swapped"),
    ],
)
def test_skipping_does_not_hide_a_fault_of_the_whole_file(read, text, row, message):
    with pytest.raises(ValueError, match=message):
        read(text, row=row, skip_bad_rows=True)


@pytest.mark.parametrize("amount", ["weight", "demand"])
def test_rows_outside_the_beams_are_reported_with_their_share(read, amount):
    summary = read(HEAD + "C,0,900,150\n", **{amount: "n"}).summary
    assert summary.endswith(f"1 left out, with 75% of the {amount}")


BAD_ROWS = {
    "empty": "C,,,3",
    "word": "C,1,two,3",
    "far": "C,1e20,2,3",
    "negative": "C,1,2,-3",
    "wide": "C,1,2,3,4",
    "worded like a total": "Soma,,,7",
    "other decimal mark": 'C,1,"2,5",3',
    "name alone": "North",
    "stray quote": '"C,1,2,3\nD",1,2,3',
}


@pytest.mark.parametrize("first", BAD_ROWS)
def test_the_first_bad_line_is_reported_whatever_follows(read, first):
    for fault, second in BAD_ROWS.items():
        if fault == "stray quote" and first in ("worded like a total", "name alone"):
            continue  # Only the rows below, which cannot be read, would show these to be bad.
        text = f"name,x_km,y_km,n\nA,1.5,2.5,25\n{BAD_ROWS[first]}\n{second}\nE,5,6,7\n"
        with pytest.raises(ValueError, match="sites: line 3, "):
            read(text, weight="n")
