"""Each value comes from its own column and in its own unit, or the file is refused."""

import inspect
import io

import numpy as np
import pytest

from sat_env.commands.reader_flags import READER_FLAGS
from sat_env.files.terminals import read_terminals

ROW = (0, 10, 0, 15)
PLACES = "A,0.1,12.25,30\nB,-0.2,14,10\n"


def values(reading):
    terminals = reading.terminals
    amounts = [a for a in (terminals.demand_mbps, terminals.weight) if a is not None]
    return np.column_stack([terminals.positions_km, *amounts]).tolist()


@pytest.fixture(scope="module")
def expected(read):
    return values(read("name,lat,lon,n\n" + PLACES, row=ROW, demand="n"))


@pytest.mark.parametrize("comments", ["# ", "#", "% ", "## "])
@pytest.mark.parametrize("between_names", [" ", ",", "\t", ", "])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
def test_numpy_savetxt_is_read_in_place(read, delimiter, between_names, comments):
    file = io.StringIO()
    header = between_names.join(["x_km", "y_km", "mbps"])
    np.savetxt(file, [[10, 5, 20]], delimiter=delimiter, header=header, comments=comments)
    assert values(read(file.getvalue())) == [[10, 5]]
    assert values(read(file.getvalue(), demand="mbps")) == [[10, 5, 20]]


@pytest.mark.parametrize(
    "text",
    [
        "# x_km y_km mbps\n1 10 5 20\n",
        "#,x_km,y_km,mbps\n1,10,5,20\n",
        "# sites by x_km y_km\n# x_km y_km mbps a b\n10 5 20 1 2\n",
        'x_km y_km "site name"\n10 5 A\n',
        "x_km y_km site name\n10 5 A\n",
        "id,x_km,y_km,note\n1,10,5\n2,10,5,late\n",
    ],
)
def test_cells_that_can_only_belong_to_one_column_are_read(read, text):
    assert values(read(text))[0] == [10, 5]


@pytest.mark.parametrize(
    "text",
    [
        "site name x_km y_km mbps\nA 10 5 20\n",
        "site name x_km y_km mbps\nA 10 5 20\nNew Town 1 2 3\n",
        "# site name x_km y_km mbps\nA 10 5 20\n",
        "name x_km y_km mbps\n10 5 20\n",
        "name,x_km,y_km,mbps\n10,5,20\n",
        "name,x_km,y_km,mbps\nA,5,20\nB,1,2,3\n",
    ],
)
def test_missing_cells_are_never_guessed(read, text):
    with pytest.raises(ValueError, match=r"line 2, .*cells but the header has .*every cell"):
        read(text)


def test_a_header_that_does_not_fit_is_mended_with_column_numbers(read, expected):
    text = "site name lat lon mbps\n" + PLACES.replace(",", " ")
    with pytest.raises(ValueError, match=r"--lat, --lon .* by number"):
        read(text, row=ROW)
    assert values(read(text, row=ROW, lat=2, lon=3, demand=4)) == expected
    with pytest.raises(ValueError, match="not in Mbps"):
        read(text.replace("mbps", "kbps"), row=ROW, lat=2, lon=3, demand=4)


@pytest.mark.parametrize(
    ("text", "lat", "lon", "demand"),
    [
        ("name,Y,X,n\n" + PLACES, "y", "x", "n"),
        ("name,Y,X,n\n" + PLACES, 2, "X", 4),
        ("name,Y,X,n\n" + PLACES, "2", "3", "n"),
        ("name,Y,lon,n\n" + PLACES, "Y", None, "4"),
        ("name,Y,X,2\n" + PLACES, 2, 3, "2"),
        ("Our sites\nname,Y,X,n\n,deg,deg,Mbps\n" + PLACES, 2, 3, 4),
        (PLACES, 2, 3, 4),
        ("Our sites\n\n" + PLACES, 2, 3, 4),
        (PLACES.replace(",", ";").replace(".", ","), 2, 3, 4),
        ("# X Y n\n12.25 0.1 30\n14 -0.2 10\n", 2, 1, 3),
    ],
)
def test_columns_are_chosen_by_name_or_number(read, expected, text, lat, lon, demand):
    assert values(read(text, row=ROW, lat=lat, lon=lon, demand=demand)) == expected


def test_a_workbook_may_have_no_header(read, workbook, expected):
    book = workbook(S=[[], [None, 0.1, 12.25, 30], [None, -0.2, 14, 10]])
    assert values(read(book, row=ROW, lat=2, lon=3, demand=4)) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLACES, {}, "give --lat and --lon"),
        (PLACES, {"lat": 0, "lon": 1}, "numbered from 1"),
        (PLACES, {"lat": 2, "lon": 9}, r"check --lat \(2\) and --lon \(9\)"),
        (PLACES, {"lat": 2, "lon": 2}, "cannot be the same column"),
        (PLACES, {"lat": 2, "lon": 3, "weight": 5}, "a number from 1 to 4"),
        (PLACES, {"lat": 2, "lon": 3, "row": None}, "--row LAT,LON"),
        ("Z,,,5\n" + PLACES, {"lat": 2, "lon": 3}, "line 1, column 2 is empty"),
        ("name,Y,X,n\n" + PLACES, {"lat": "north", "lon": "X"}, "line 1 has 'name', 'Y'"),
    ],
)
def test_a_wrong_choice_of_columns_is_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **{"row": ROW, **options})


OTHER_UNITS = [
    *("DemandKbps", "demandkbps", "DEMAND_GBPS", "demand_kbit_s", "demand (MB/s)", "MBps", "bps"),
    *("demandMBps", "Gbit/s", "kb/s", "b/s", "bytes", "Mbyte/s", "GB", "MiB/s", "Mibps", "Tbps"),
    *("kilobits per second", "bits", "Mbit/day", "Mb per month", "Mo/s", "MHz", "kbps2030"),
]
MBPS = [
    *("demand", "DemandMbps", "DEMAND_MBPS", "demandmbps", "Mbit/s", "demand_mbit_s", "Mb/s"),
    *("megabits per second", "bit rate", "Débit", "habitants", "GB demand (Mbps)", "Mbps2030"),
    *("plan_b", "MBit/s", "orbit", "Mbits/sec"),
]


@pytest.mark.parametrize("name", OTHER_UNITS)
def test_a_demand_in_another_unit_is_refused(read, name):
    with pytest.raises(ValueError, match=r"column 3 .* is not in Mbps"):
        read(f"x_km,y_km,{name}\n10,5,20\n", demand=name)
    with pytest.raises(ValueError, match=r"column 3 .* is not in Mbps"):
        read(f"x_km,y_km,n\nkm,km,{name}\n10,5,20\n", demand="n")
    assert values(read(f"x_km,y_km,{name}\n10,5,20\n", weight=name)) == [[10, 5, 20]]


@pytest.mark.parametrize("name", MBPS)
def test_a_demand_in_mbps_or_with_no_unit_is_read(read, name):
    assert values(read(f"x_km,y_km,{name}\n10,5,20\n", demand=name)) == [[10, 5, 20]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# x_km y_km n\n# km km kbps\n10 5 20\n", "not in Mbps"),
        ("name x_km y_km n\nkm km kbps\nA 10 5 20\n", "not in Mbps"),
        ("x_km,y_km,n\n,,kbps\n10,5,20\n", "not in Mbps"),
        ("x_km,y_km,n\nkm,km,%\n10,5,20\n", "not in Mbps"),
        ("x_km y_km n (kbps)\n10 5 20\n", "not in Mbps"),
        ("x_km,y_km,n, in kbps\n10,5,20\n", "not in Mbps"),
        ("x_km,y_km,n\n10,5,20 MBps\n", "is not a number"),
        ("x_km,y_km,n\nm,m,Mbps\n10,5,20\n", "not in km"),
    ],
)
def test_a_unit_stated_elsewhere_counts_too(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, demand="n")


def test_angles_in_radians_are_refused(read):
    for header in ("name,Y (rad),X (rad),n\n", "name,Y,X,n\n,rad,rad,\n"):
        with pytest.raises(ValueError, match="not in degrees"):
            read(header + PLACES, row=ROW, lat=2, lon=3)


def test_every_keyword_of_read_terminals_is_a_flag_and_is_documented():
    keywords = set(inspect.signature(read_terminals).parameters)
    spelt_out = {"altitude": "altitude_km", "satellite_lat": "satellite_latitude"}
    of_flags = {spelt_out.get(flag, flag) for flag in READER_FLAGS}
    assert keywords == {"path", "system", "beams", *of_flags}
    assert all(f"  {name}: " in read_terminals.__doc__ for name in keywords)
