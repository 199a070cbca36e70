"""Files as people save them give the clean file's result, and say what was skipped or assumed."""

import re

import numpy as np
import pytest

ROW = (-10, -40, -10, -35)
CLEAN = "name,lat,lon,pop\nSão Brás,-10.25,-39.875,1234\nB,-9.9,-37,56\nC,-10.125,-35.1,2345678\n"
HEAD, FIRST, *REST = CLEAN.splitlines(keepends=True)
BODY = FIRST + "".join(REST)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
CELLS = [
    ["name", "lat", "lon", "pop"],
    ["A", -10.25, -39.875, 1234],
    ["B", -9.9, -37, 56],
    ["C", -10.125, -35.1, 2345678],
]


def grouped(text, small, large):
    return text.replace("1234\n", f"{small}\n").replace("2345678", large)


SILENT = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "big-endian mark": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("São ", "").replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands, commas": grouped(CLEAN, '"1,234"', '"2,345,678"'),
    "thousands, points": grouped(EUROPEAN, "1.234", "2.345.678"),
    "thousands, points beside decimal points": grouped(CLEAN, "1.234", "2.345.678"),
    "thousands, spaces": grouped(EUROPEAN, "1\u00a0234,0", "2\u202f345 678"),
    "thousands, apostrophes": grouped(CLEAN, "1'234", "2\u2019345\u2019678"),
    "lakhs": grouped(CLEAN, "1234", '"23,45,678"'),
    "exponents": grouped(CLEAN, "1.234E+03", "2.345678e6"),
    "numbers kept as text": grouped(CLEAN, '="1234"', "'2345678"),
    "typographic minus": CLEAN.replace("-", "−"),
    "compass points": CLEAN.replace("-10.25", "10.25° S").replace("-37", "W37"),
    "minutes and seconds": CLEAN.replace("-39.875", "39°52'30\"W").replace("-10.25", "-10°15'"),
    "longitudes to 360": CLEAN.replace("-37", "323"),
    "padding": CLEAN.replace(",", " , "),
    "header case and spacing": " Name , LATITUDE ,Long, P O P \n" + BODY,
    "header lng": "name,Lat.,lng,Pop\n" + BODY,
    "header units": "name,Latitude (°N),longitude_deg,pop\n" + BODY,
    "header of two lines": 'name,"Latitude\n(deg)",lon,pop\n' + BODY,
    "extra columns": "".join(f"x,{line},,late\n" for line in CLEAN.splitlines()),
    "trailing delimiters": HEAD + BODY.replace("\n", ",\n"),
    "blank rows": f"\n\n{HEAD},,,\n{FIRST} \n{''.join(REST)}\n,,,\n",
    "delimiter and newline in a name": CLEAN.replace("B,", '"B, ""the"" 2nd\nfloor",'),
}
NOTED = {
    "cp1252": (CLEAN.encode("cp1252"), "read as cp1252"),
    "shift-jis": (CLEAN.replace("São Brás", "ソ表").encode("cp932"), "not UTF-8"),
    "title rows": ('Sites, by "lat" and lon\n2031\n\n' + CLEAN, "line 4; skipped 2"),
    "title of names": ("Latitude and longitude of sites\n" + EUROPEAN, "line 2; skipped 1"),
    "sep hint": ("sep=;\n" + EUROPEAN, "line 2; skipped 1"),
    "total": (CLEAN + "Total,,,2346968\n", "totals: line 5"),
    "total of every column": (CLEAN + "TOTAL:,-30.275,-111.975,2346968\n", "totals: line 5"),
    "average": (CLEAN + "Average,-10.09,-37.33,782323\n", "totals: line 5"),
    "subtotals": (f"{HEAD}{FIRST}Subtotal,,,1234\n{''.join(REST)}Summe,,,1\n", "line 3, 6"),
    "unlabelled total": (CLEAN + ",,,2346968\n", "below the table: line 5"),
    "footnote": (CLEAN + "\nSurveyed in May\n", "below the table: line 6"),
    "remark": (f"{HEAD}# south, then north, by 1, 2\n{BODY}", "remarks: line 2"),
    "repeated header": (HEAD + FIRST + HEAD + "".join(REST), "repeated headers: line 3"),
    "total of a region": (CLEAN + "Total North,,,2346968\n", "totals: line 5"),
    "total in Portuguese": (CLEAN + "Soma,,,2346968\n", "totals: line 5"),
    "total as a phrase": (CLEAN + "Total number of sites,3,,\n", "totals: line 5"),
    "footnote with its commas": (CLEAN + "End of report,,,\n", "below the table: line 5"),
    "row of units": (HEAD + ",°N,degrees_east,people\n" + BODY, "row of units: line 2"),
    "row of no units": (HEAD + ",-,-,-\n" + BODY, "row of units: line 2"),
    "a name with a hash": (CLEAN.replace("B,", "#2,"), "despite the #: line 3"),
    "short rows": (CLEAN.replace("pop", "pop,note"), "cells are missing: line 2, 3, 4"),
    "a place called Total": (CLEAN.replace("B,", "Total,"), "read as terminals.*line 3"),
    "thousands told by other columns": (
        grouped(EUROPEAN, "1.234", "2345678"),
        r"line 2, column 4 \('pop'\): read '1.234' as 1234",
    ),
}


@pytest.fixture(scope="module")
def check(read):
    clean = read(CLEAN, row=ROW, weight="pop").terminals

    def check(content, note=None, weight="pop", **options):
        reading = read(content, row=ROW, weight=weight, **options)
        np.testing.assert_allclose(reading.terminals.positions_km, clean.positions_km, atol=1e-9)
        assert reading.terminals.weight.tolist() == [1234, 56, 2345678]
        assert reading.terminals.left_out == 0
        assert re.search(note or "^$", " ".join(reading.notes))

    return check


@pytest.mark.parametrize("form", SILENT)
def test_an_unambiguous_form_needs_no_note(check, form):
    check(SILENT[form])


@pytest.mark.parametrize("form", NOTED)
def test_what_is_skipped_or_assumed_is_noted(check, form):
    check(*NOTED[form])


@pytest.mark.parametrize(
    ("name", "page"), [("População", "cp1252"), ("Жители", "cp1251"), ("人口", "cp932")]
)
def test_the_wanted_column_tells_the_code_page(check, name, page):
    content = CLEAN.replace("São Brás", "A").replace("pop", name).encode(page)
    check(content, f"read as {page}", weight=name)
    check(content, weight=name, encoding=page)


@pytest.mark.parametrize(
    ("text", "positions"),
    [
        ("X (km),Y [KM]\n1.5,-2\n", [[1.5, -2]]),
        ("y_km,x_km\n-2.125,1.500\n", [[1.5, -2.125]]),
        ("x_km\ty_km\n1,500\t-2,125\n", [[1.5, -2.125]]),
        ("# x_km,y_km\n1.5e+00,-2 km\n", [[1.5, -2]]),
        ("lat,lon,x_km,y_km\n5,5,1,2\n", [[1, 2]]),
    ],
)
def test_kilometres_are_taken_as_they_are(read, text, positions):
    assert read(text).terminals.positions_km.tolist() == positions


def test_the_decimal_option_settles_an_ambiguous_number(read):
    text = "x_km;y_km;n\n0;0;1,234\n"
    assert read(text, weight="n", decimal="point").terminals.weight.tolist() == [1234]
    assert read(text, weight="n", decimal="comma").terminals.weight.tolist() == [1.234]


def test_an_unlabelled_sum_of_every_column_is_pointed_out(read):
    reading = read("x_km,y_km\n1,2\n3,4\n5,6\n9,12\n")
    assert len(reading.terminals.positions_km) == 4
    assert "sum of the rows above: line 5" in reading.notes[0]


def test_a_workbook_reads_like_the_text(check, workbook):
    check(workbook(Sites=CELLS))


def test_a_workbook_may_hold_numbers_as_text(check, workbook):
    check(workbook(Sites=[*CELLS[:3], ["C", "-10,125", " -35.1", "2.345.678"]]))


def test_a_workbook_may_have_titles_margins_and_totals(check, workbook):
    rows = [["Survey"], [], *([None, *row] for row in CELLS), [], [None, "Total", None, None, 9]]
    check(workbook(Sites=rows), "header is row 3.*totals: sheet 'Sites', row 8")


def test_the_sheet_with_coordinates_is_found(check, workbook):
    check(workbook(Cover=[["Read me"]], Empty=[], Sites=CELLS), "read sheet 'Sites'")
    check(workbook(Old=CELLS[:2], Sites=CELLS, hidden="Old"), "read sheet 'Sites'")


def test_a_sheet_can_be_chosen(check, workbook):
    check(workbook(Old=CELLS[:2], Sites=CELLS), sheet="sites")
