"""Set SAT_ENV_FUZZ to a number of examples for a longer run, with fresh random ones."""

import csv
import io
import os
import zipfile

import numpy as np
from hypothesis import given, settings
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


@fuzz
@given(changes=splices, geographic=st.booleans(), encoding=st.sampled_from(["utf-8", "utf-16"]))
def test_a_damaged_text_file_is_read_or_refused(read, changes, geographic, encoding):
    header, row = ("lat,lon", (0, 0, 0, 5)) if geographic else ("x_km,y_km", None)
    text = f'name,{header},n\nA,0.1,0.25,10\n"B, b",-0.2,3,2.5\nC,0,1,7\nTotal,-0.1,4.25,19.5\n'
    content = spliced(text.encode(encoding), changes)
    read_or_refuse(read, content, row=row)
    read_or_refuse(read, content, row=(0, 0, 0, 5), lat=2, lon=3, skip_bad_rows=True)


@fuzz
@given(changes=splices)
def test_damaged_geojson_is_read_or_refused(read, changes):
    point = '{"geometry": {"type": "Point", "coordinates": [3, 0.1]}, "properties": {"n": 10}}'
    text = f'{{"features": [{point}, {point}]}}'
    read_or_refuse(read, spliced(text.encode(), changes), row=(0, 0, 0, 5))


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
def test_any_dialect_gives_the_numbers_written_or_asks_for_the_decimal_mark(
    read, rows, delimiter, marks, encoding, title
):
    expected = [[x / 1000, y / 1000, n] for _, x, y, n in rows]
    local = str.maketrans({".": marks[0], ",": marks[1:]})
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter)
    writer.writerows([["Our sites"], []] * title + [["name", "X km", "y_km", "N"]])
    for (name, *_), values in zip(rows, expected, strict=True):
        writer.writerow([name, *(f"{value:,.10g}".translate(local) for value in values)])
    content = file.getvalue().encode(encoding)

    def numbers(**options):
        reading = read(content, weight="n", **options)
        terminals = reading.terminals
        return np.column_stack([terminals.positions_km, terminals.weight]).tolist(), reading.notes

    assert numbers(decimal=marks[0])[0] == expected
    try:
        found, notes = numbers()
    except ValueError as error:
        found, notes = None, [str(error)]
    assert found == expected or any("--decimal" in note for note in notes)
