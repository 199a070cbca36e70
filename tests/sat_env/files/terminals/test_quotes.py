"""A stray quote never merges or loses rows."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st


def weights(read, text, **options):
    return read(text, weight="n", **options).terminals.weight.tolist()


@pytest.mark.parametrize(
    "names",
    [
        ('"a', "b", "c", "d"),
        ("a", "b", "c", '"d'),
        ("a", '"b', '"c', "d"),
        ('"a', 'Hotel "B" West', '"c" east', '"'),
    ],
)
@pytest.mark.parametrize("row", ["{name}\t1.5\t2\t{n}\n", "1.5\t2\t{n}\t{name}\n"])
def test_between_tabs_a_quote_that_is_never_closed_is_text(read, names, row):
    header = row.format(name="name", n="n").replace("1.5\t2", "x_km\ty_km")
    rows = [row.format(name=name, n=n) for n, name in enumerate(names, start=1)]
    assert weights(read, header + "".join(rows)) == [1, 2, 3, 4]


def test_a_long_dump_without_a_header_may_have_a_stray_quote(read):
    rows = [f"{n}\t{'town,' * 100}\t45.5\t10.5\t{n}\n" for n in range(1, 401)]
    rows[0] = rows[0].replace("town", '"town', 1)
    terminals = read("".join(rows), satellite=13, lat=3, lon=4, weight=5).terminals
    assert terminals.weight.tolist() == list(range(1, 401))


@pytest.mark.slow
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    names=st.lists(st.text('a \t\n"', max_size=6), min_size=1, max_size=4),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_quoted_cells_between_tabs_may_hold_tabs_quotes_and_lines(read, names, quoting):
    file = io.StringIO()
    rows = [[name, 1.5, 2, n, name] for n, name in enumerate(names, start=1)]
    writer = csv.writer(file, delimiter="\t", quoting=quoting)
    writer.writerows([["name", "x_km", "y_km", "n", "alias"], *rows])
    assert weights(read, file.getvalue()) == list(range(1, len(names) + 1))


@pytest.mark.parametrize(
    "text",
    [
        'lat\tlon\tn\tname\n45\t10\t1\t"a\n45\t11\t2\tb"\n',  # One row, or two?
        'lat,lon,n,name\n45,10,1,"a\n45,11,2\n',
        'lat,lon,n,name\n45,10,1,"a\nN45,E11,2,b"\n',
    ],
)
def test_a_quote_that_may_take_in_a_row_is_refused(read, text):
    with pytest.raises(ValueError, match="line 2, column 4: a quote"):
        weights(read, text, satellite=13, skip_bad_rows=True)
    assert weights(read, text.replace('"', ""), satellite=13) == [1, 2]
