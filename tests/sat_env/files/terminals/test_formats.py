"""GeoJSON and workbooks give the numbers that CSV gives, and other formats are named."""

import io
import json
import sqlite3
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io

from sat_env.files.terminals import geojson, table

ROW = (0, 10, 0, 15)
FIXTURES = Path(__file__).parent / "fixtures"
CSV = "name,lat,lon,n\nA,0.1,12.25,30\nSoma,-0.2,14,10\n"
CELLS = [["x_km", "y_km"], [1, 2]]


def feature(coordinates, shape="Point", **properties):
    geometry = shape and {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def collection(*extra, **members):
    features = [feature([12.25, 0.1, 80], n=30, lat=7), feature([[14, -0.2]], "MultiPoint", n="10")]
    return json.dumps({"type": "FeatureCollection", "features": [*features, *extra], **members})


def crs(name):
    return {"type": "name", "properties": {"name": name}}


def zipped(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        collection(),
        collection(crs=crs("urn:ogc:def:crs:OGC:1.3:CRS84")),
        collection(crs=crs("EPSG:4326")).encode("utf-16"),
        (FIXTURES / "sites.xls").read_bytes(),
        (FIXTURES / "sites.ods").read_bytes(),
    ],
    ids=["geojson", "crs84", "epsg 4326", "xls", "ods"],
)
def test_every_format_reads_like_csv(read, content):
    found, expected = (read(file, row=ROW, weight="n").terminals for file in (content, CSV))
    assert found.positions_km.tolist() == expected.positions_km.tolist()
    assert found.weight.tolist() == [30, 10]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (
            feature([[12, 0], [13, 0]], "LineString", n=1),
            "feature 3 is a 'LineString', not a point",
        ),
        (
            feature([[12, 0], [13, 0]], "MultiPoint", n=1),
            "feature 3 is a 'MultiPoint', not a point",
        ),
        (feature(None, None, name="Total"), "feature 3, 'latitude' is empty"),
        (feature([12], n=1), "feature 3, 'latitude' is empty"),
        (feature([500000, 4000000], n=1), "feature 3, 'latitude': .* is not between"),
        (feature([12, 0]), "feature 3, 'n' is empty"),
        (feature([12, 0], n=True), "feature 3, 'n': 'True' is not a number"),
        (feature([12, 0], n=10**400), "feature 3, 'n': 'inf' is not a number"),
        (7, "feature 3, 'latitude' is empty"),
    ],
)
def test_a_bad_feature_is_refused_or_skipped(read, bad, message):
    with pytest.raises(ValueError, match=message):
        read(collection(bad), row=ROW, weight="n")
    reading = read(collection(bad), row=ROW, weight="n", skip_bad_rows=True)
    assert reading.terminals.weight.tolist() == [30, 10]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (collection(crs=crs("EPSG:3857")), {}, "'EPSG:3857', not WGS 84"),
        (collection(feature([12, 0]) | {"crs": crs("EPSG:4230")}), {}, "not WGS 84"),
        (collection()[:-9], {}, "line 1, character .* is not valid JSON"),
        ('{"features":' + "[" * 200_000, {}, "nested too deeply"),
        ('[{"lat": 0, "lon": 12}]', {}, "JSON with no GeoJSON features"),
        (collection(), {"row": None}, "--row LAT,LON"),
        (collection(), {"lat": "lat"}, "leave out --lat"),
        (collection(), {"weight": "people"}, "no column is called 'people'; it has 'n', 'lat'"),
        (collection(feature([12, 0], kbps=1)), {"demand": "kbps"}, "not in Mbps"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_bad_geojson_is_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **{"row": ROW, **options})


@pytest.mark.parametrize(("module", "limit"), [(table, "MAX_ROWS"), (geojson, "MAX_CHARACTERS")])
def test_oversized_geojson_is_refused_before_it_is_parsed(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(ValueError, match="limit"):
        read(collection()[:-1], row=ROW)


def sqlite_file():
    database = sqlite3.connect(":memory:")
    database.execute("create table sites (lat, lon)")
    content = database.serialize()
    database.close()
    return content


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('<?xml version="1.0"?>\n<kml xmlns="x"></kml>', "KML"),
        ('<?xml version="1.0"?>\n<gpx version="1.1"></gpx>', "GPX"),
        ("<html><table></table></html>", "HTML"),
        (zipped({"doc.kml": "<kml/>"}), "KMZ"),
        (zipped({"a.dbf": "", "a.shp": ""}), "zipped shapefile"),
        (b"\0\0\x27\x0a" + bytes(96), "shapefile"),
        (b"PAR1\x15\x04\x15", "Parquet"),
        (b"CDF\x01\0\0", "NetCDF"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (sqlite_file(), "GeoPackage"),
        (saved(lambda file: scipy.io.savemat(file, {"lat": [1]})), "MAT"),
        (saved(lambda file: np.save(file, [1])), "NumPy"),
        (saved(lambda file: np.savez(file, [1])), "NumPy"),
    ],
    ids=lambda value: value if len(value) < 20 and isinstance(value, str) else "",
)
def test_another_format_is_named_with_what_to_convert_it_to(read, content, name):
    with pytest.raises(ValueError, match=f"it is .*{name}.*; .*CSV"):
        read(content)


def test_a_last_row_of_error_cells_is_not_taken_for_blank(read, workbook):
    with pytest.raises(ValueError, match=r"row 3, column A .*'#N/A' is not a number"):
        read(workbook(S=[*CELLS, ["#N/A", "#N/A"]]))


def test_a_cell_is_named_by_its_address_when_the_sheet_has_margins(read, workbook):
    rows = [[], [], *([None, None, *row] for row in [*CELLS, [3, "?"]])]
    with pytest.raises(ValueError, match="row 5, column D"):
        read(workbook(S=rows))


def test_a_workbook_column_may_be_headed_by_a_year(read, workbook):
    book = workbook(S=[["x_km", "y_km", 2030], [1, 2, 7]])
    assert read(book, weight="2030").terminals.weight.tolist() == [7]


def test_a_stray_cell_in_a_far_corner_is_refused_but_formatting_there_is_not(read):
    book = openpyxl.Workbook()
    for row in CELLS:
        book.active.append(row)
    book.active["CA1000000"].number_format = "0.0"
    assert read(saved(book.save)).terminals.positions_km.tolist() == [[1, 2]]
    book.active["CA1000000"] = "x"
    with pytest.raises(ValueError, match=r"1,000,000 rows and 79 columns .* stray cells"):
        read(saved(book.save))


def test_a_stray_cell_in_a_far_corner_of_an_ods_sheet_is_refused(read):
    stray = (
        b'<table:table-row table:number-rows-repeated="999996"/><table:table-row>'
        b'<table:table-cell table:number-columns-repeated="29"/>'
        b'<table:table-cell office:value-type="float" office:value="1"/></table:table-row>'
    )
    with zipfile.ZipFile(FIXTURES / "sites.ods") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    end = b"</table:table>"
    parts["content.xml"] = parts["content.xml"].replace(end, stray + end)
    with pytest.raises(ValueError, match="1,000,000 rows and 30 columns"):
        read(zipped(parts), row=ROW)


def test_a_panic_of_the_workbook_library_becomes_a_message(read, workbook, monkeypatch):
    class Panicking:
        @staticmethod
        def from_filelike(file):
            raise BaseException("index out of bounds")

    monkeypatch.setattr("python_calamine.CalamineWorkbook", Panicking)
    with pytest.raises(ValueError, match="not a readable"):
        read(workbook(S=CELLS))
