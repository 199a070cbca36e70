"""Whatever could be misread is refused, with its place and a fix."""

import datetime
import gzip

import pytest

from sat_env.files.terminals import reader, table

KM = "name,x_km,y_km,n\nA,1,2,3\n"
CELLS = [["name", "x_km", "y_km", "n"], ["A", 1, 2, 3]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows found"),
        ("x_km,y_km,n\n\n", "no rows below"),
        ("east;north\n1;2\n", "call the columns x_km and y_km.*line 1 has 'east', 'north'"),
        ("x_km,X km,y_km,n\n1,1,1,1\n", "column 1 .* column 2 .* could be x_km"),
        ("x_km,y_km,n,n\n1,1,1,1\n", "column 3 .* column 4 .* could be 'n'"),
        ("x_km,y_km,n_users\n1,1,1\n", "no column is called 'n'; did you mean 'n_users'"),
        (KM + "B,1,two,3\n", r"line 3, column 3 \('y_km'\): 'two' is not a number"),
        (KM + "B,,,3\n", r"line 3, column 2 \('x_km'\) is empty"),
        (KM + "B,1,2\n", "line 3, column 4 .* is empty"),
        (KM + "North\nB,1,2,3\n", "line 3, column 2 .* is empty"),
        (KM + '"B\nC",1,2,3\n\nD,1,2,?\n', "line 6, column 4"),
        ("x_km,y_km,n\n1,2,3\n#N/A,#N/A,3\n", "line 3, column 1 .*'#N/A'"),
        ("x_km,y_km,n\n1,2,3\n4x\n", "line 3, column 1 .*'4x'"),
        *(
            (f"{KM}B,1,2,{bad}\n", "line 3, column 4 .* is not a number")
            for bad in ("nan", "inf", "1e999", "1_0", "25¹", "1 2", "5%", "<5", "1.2.3", "0x1")
        ),
        (KM + "B,1,2,-4\n", "line 3, column 4 .* -4 is not between 0 and"),
        ("x_km,y_km,n\n1,2,0\n", "weight 0"),
        (KM + "B,1,2,3,400\n", "line 3, column 5: the row has 5 cells but the header has 4"),
        ("x_km,y_km,n,note\n1,2,3,\n1,2,3,400,\n", "line 3, column 5"),
        ("x_km,y_km,n,note\n1,2,3,400,\n1,2,3,\n", "line 2, column 5"),
        (KM + '"B,1,2,3\nC",1,2,3\n', "line 3, column 1: a quote"),
        ('x_km,y_km,n,note\n1,2,3,"a\n4,5,6,b\n', "line 2, column 4: a quote"),
        (KM + '"' + "a" * 140_000, "line 3 starts a cell of more than"),
        (KM + 'B,1,2,"1,234"\n', "line 3, column 4 .* 1234 with --decimal point and 1.234 with"),
        ("x_km;y_km;n\n1;2;1.234\n", "line 2, column 3 .* --decimal"),
        ("x_km;y_km;n\n1,5;2.5;1.234\n", "line 2, column 3 .* --decimal"),
        ("x_km;y_km;n\n1,5;2;1\n2.5;2;1\n", "line 3, .* decimal point, but '1,5' in line 2"),
        (KM.encode("utf-16")[:-1], "line 2, character 8 is not valid UTF-16"),
        (gzip.compress(KM.encode()), "unpack it"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "not a readable XLSX, XLS or ODS"),
        (b"PK\x03\x04 cut short", "not a readable XLSX"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
    ids=lambda value: ascii(value[-30:]),
)
def test_a_bad_file_is_refused_with_the_place(read, content, message):
    with pytest.raises(ValueError, match=f"sites: .*{message}"):
        read(content, weight="n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"row": "1,2,3,4"}, "leave out --row"),
        ({"row": "1,2,3"}, "four numbers"),
        ({"row": "1,5,2,5,3,5,4,5"}, "four numbers with decimal points"),
        ({"row": (1, 2, 3, float("nan"))}, "four numbers"),
        ({"row": "1E,2N,3E,4N"}, "four numbers"),
        ({"row": (1, 2, 1, 2)}, "same place twice"),
        ({"row": (120, 30, 125, 30)}, "latitude 120 .* the order is LAT,LON"),
        ({"demand": "x_km"}, "is a coordinate"),
        ({"demand": "rate_kbps"}, "not in Mbps"),
        ({"decimal": "dot"}, "point or comma"),
        ({"decimal": "comma"}, "line 2, column 1 .* but --decimal says comma"),
        ({"encoding": "klingon"}, "unknown encoding 'klingon'"),
    ],
)
def test_a_bad_option_is_refused(read, options, message):
    with pytest.raises(ValueError, match=message):
        read("x_km,y_km,rate_kbps\n1.5,2,3\n", **options)


@pytest.mark.parametrize("value", ["#DIV/0!", True, datetime.date(2030, 5, 1), "=1+1", None])
def test_a_bad_cell_of_a_workbook_is_refused_with_sheet_row_and_column(read, workbook, value):
    with pytest.raises(ValueError, match=r"sheet 'Sites', row 4, column D \('n'\)"):
        read(workbook(Sites=[*CELLS, [], ["B", 1, 2, value]]), weight="n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'North', 'South' all have coordinates; choose one with --sheet"),
        ({"sheet": "East"}, "no sheet is called 'East'; it has 'North', 'South'"),
        ({"encoding": "cp1252"}, "leave out --encoding"),
    ],
)
def test_a_sheet_is_never_guessed(read, workbook, options, message):
    with pytest.raises(ValueError, match=message):
        read(workbook(North=CELLS, South=CELLS), **options)


@pytest.mark.slow
def test_more_than_a_million_rows_are_refused_before_any_is_read(read):
    with pytest.raises(ValueError, match="limit of 1,000,000 rows"):
        read("x_km,y_km\nbad,bad\n" + "0,0\n" * 1_000_000)


def test_the_row_limit_is_exact_and_blank_rows_do_not_count(read, workbook, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 3)
    assert len(read("Title\nx_km,y_km\n" + "1,0\n,\n\n" * 3).terminals.positions_km) == 3
    assert len(read(workbook(S=CELLS + CELLS[1:] * 2)).terminals.positions_km) == 3
    for content in (
        "x_km,y_km\n" + "1,0\n" * 4,
        workbook(S=CELLS + CELLS[1:] * 3),
        workbook(S=[CELLS[0], ["A", "bad", "bad"]] + CELLS[1:] * 300),
    ):
        with pytest.raises(ValueError, match="limit of 3 rows"):
            read(content)


def test_an_oversized_file_is_refused(read, monkeypatch):
    monkeypatch.setattr(reader, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(KM)
