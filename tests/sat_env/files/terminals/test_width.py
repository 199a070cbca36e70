"""A file with more columns than the limit is refused, in every format."""

import io
import json
import re
import zipfile
from pathlib import Path

import pytest

from sat_env.files.terminals import table


def wide(columns, delimiter=","):
    header = ["x_km", "y_km", *["c"] * (columns - 2)]
    return f"{delimiter.join(header)}\n{delimiter.join(['0'] * columns)}\n"


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("columns", [16_385, 100_000])
def test_wide_text_is_refused(read, with_layout, columns, delimiter):
    for reader in (read, with_layout):
        with pytest.raises(ValueError, match="line 1 has more than the limit of 16,384 columns"):
            reader(wide(columns, delimiter))


def test_the_limit_is_exact_and_quoted_delimiters_do_not_count(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_COLUMNS", 4)
    outline = '"' + "1 2," * 20_000 + '"'
    assert len(read(f"x_km,y_km,a,b\n0,0,{outline},{outline}\n").terminals.positions_km) == 1
    with pytest.raises(ValueError, match="line 3 has more than the limit of 4 columns"):
        read(wide(4) + "0,0,0,0,0\n")


def without_cell_references(book):
    original = zipfile.ZipFile(io.BytesIO(book))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in original.namelist():
            archive.writestr(name, re.sub(rb'<c r="\w+"', b"<c", original.read(name)))
    return file.getvalue()


def test_wide_workbooks_and_geojson_are_refused(read, workbook, monkeypatch):
    monkeypatch.setattr(table, "MAX_COLUMNS", 2)
    book = workbook(Sites=[["lat", "lon", "n"], [45, 10, 1]])
    point = {"type": "Point", "coordinates": [10, 45]}
    feature = {"geometry": point, "properties": {"a": 1, "b": 2, "c": 3}}
    fixtures = Path(__file__).parent / "fixtures"
    others = [(fixtures / name).read_bytes() for name in ("sites.ods", "sites.xls")]
    geojson = json.dumps({"features": [feature]})
    for content in (book, without_cell_references(book), *others, geojson):
        with pytest.raises(ValueError, match="more than the limit of 2 columns"):
            read(content, satellite=13)
