"""Set SAT_ENV_FUZZ to a number of examples for a longer run, with fresh random ones."""

import csv
import io
import os
import re
import zipfile

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

LONG = int(os.environ.get("SAT_ENV_FUZZ", 0))
fuzz = settings(max_examples=LONG or 60, derandomize=not LONG, deadline=None, database=None)

PIECES = [*b'," ;\t\n\r.-#0e\0\xff\xa0', *b"19"]
WORDS = [b"Total", b"lat", b"x_km", b"1e308", b"nan", b"1,234", b"\xef\xbb\xbf", b"\xc2\xb0S"]
splices = st.lists(
    st.tuples(
        st.integers(0, 2000),
        st.integers(0, 6),
        st.sampled_from([bytes([piece]) for piece in PIECES] + WORDS) | st.binary(max_size=3),
    ),
    max_size=6,
)


def spliced(data, changes):
    for place, length, piece in changes:
        start = place % (len(data) + 1)
        data = data[:start] + piece + data[start + length :]
    return data


def read_or_refuse(read, content, **options):
    """The only ways out are usable terminals, or one printable line that names the file."""
    try:
        terminals = read(content, weight="n", **options).terminals
    except ValueError as error:
        message = str(error)
    else:
        assert np.abs(terminals.positions_km[:, 1]).max() <= terminals.system.radius_km + 1e-6
        assert 0 < terminals.weight.sum() < np.inf
        return
    assert "sites: " in message
    assert message.isprintable()


@pytest.mark.slow
@fuzz
@given(changes=splices, geographic=st.booleans(), encoding=st.sampled_from(["utf-8", "utf-16"]))
def test_a_damaged_text_file_is_read_or_refused(read, changes, geographic, encoding):
    header, row = ("lat,lon", (0, 0, 0, 5)) if geographic else ("x_km,y_km", None)
    text = f'name,{header},n\nA,0.1,0.25,10\n"B, b",-0.2,3,2.5\nC,0,1,7\nTotal,-0.1,4.25,19.5\n'
    content = spliced(text.encode(encoding), changes)
    read_or_refuse(read, content, row=row)
    read_or_refuse(read, content, row=(0, 0, 0, 5), lat=2, lon=3, skip_bad_rows=True)


@pytest.mark.slow
@fuzz
@given(changes=splices)
def test_damaged_geojson_is_read_or_refused(read, changes):
    point = '{"geometry": {"type": "Point", "coordinates": [3, 0.1]}, "properties": {"n": 10}}'
    text = f'{{"features": [{point}, {point}]}}'
    read_or_refuse(read, spliced(text.encode(), changes), row=(0, 0, 0, 5))


@pytest.mark.slow
@fuzz
@given(changes=splices, part=st.sampled_from(["sheet1.xml", "workbook.xml", "styles.xml", None]))
def test_a_damaged_workbook_is_read_or_refused(read, workbook, changes, part):
    original = zipfile.ZipFile(io.BytesIO(workbook(S=[["x_km", "y_km", "n"], [1, 2.5, 3]])))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in original.namelist():
            damage = changes if part and name.endswith(part) else []
            archive.writestr(name, spliced(original.read(name), damage))
    read_or_refuse(read, spliced(file.getvalue(), [] if part else changes))


COLUMNS = ("X km", "y_km", "N")


def leaves_the_mark_open(cells_by_column):
    """Say whether each point or comma could also part thousands, as in 1,234 but not 1,5."""
    cells = [cell for column in cells_by_column.values() for cell in column]
    marked = [cell for cell in cells if "." in cell or "," in cell]
    return all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)


@pytest.mark.slow
@fuzz
@given(
    rows=st.lists(
        st.tuples(
            st.text("ab é,;\t\"'\n#|", max_size=6),
            st.integers(-35_000, 35_000),
            st.integers(-35_000, 35_000),
            st.integers(1, 10**7),
        ),
        min_size=1,
        max_size=5,
    ),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([".,", ",.", ". ", ",\u00a0", ".'", ".", ","]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.booleans(),
)
# Random files seldom leave the mark open. These three do.
@example(rows=[("a", 1234, 0, 5)], delimiter=";", marks=",.", encoding="utf-8", title=False)
@example(rows=[("a", 1234, 0, 5678)], delimiter=",", marks=",.", encoding="utf-8", title=False)
@example(rows=[("a", 0, 0, 5678)], delimiter=";", marks=",.", encoding="utf-8", title=False)
def test_any_dialect_gives_the_numbers_written_or_asks_for_the_decimal_mark(
    read, rows, delimiter, marks, encoding, title
):
    names, x_m, y_m, weights = zip(*rows, strict=True)
    values = [[x / 1000 for x in x_m], [y / 1000 for y in y_m], list(weights)]
    expected = dict(zip(COLUMNS, values, strict=True))
    local = str.maketrans({".": marks[0], ",": marks[1:]})
    cells = {
        column: [f"{value:,.10g}".translate(local) for value in expected[column]]
        for column in COLUMNS
    }
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter)
    writer.writerows([["Our sites"], []] * title + [["name", *COLUMNS]])
    writer.writerows(zip(names, *cells.values(), strict=True))
    content = file.getvalue().encode(encoding)

    def numbers(**options):
        terminals = read(content, weight="n", **options).terminals
        columns = [*terminals.positions_km.T.tolist(), terminals.weight.tolist()]
        return dict(zip(COLUMNS, columns, strict=True))

    assert numbers(decimal=marks[0]) == expected
    is_open = leaves_the_mark_open(cells)
    if is_open and delimiter == "," and marks == ",.":
        # The manual's rule: if nothing says otherwise, a point in such a file is decimal.
        expected["N"] = [float(cell) for cell in cells["N"]]
    try:
        found = numbers()
    except ValueError as error:
        found = str(error)
    asks = re.search("with --decimal point and .* with --decimal comma", str(found))
    assert found == expected or (is_open and asks)
