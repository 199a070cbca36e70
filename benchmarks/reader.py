"""Show that reading terminals takes time in proportion to the rows.

Run as `python -m benchmarks.reader`.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import openpyxl

from sat_env.files.terminals import read_with_notes
from sat_env.files.terminals.table import MAX_ROWS

ROW = (45.0, 5.0, 45.0, 11.0)
HEADER = ("name", "lat", "lon", "people")


def places(rows: int) -> Iterator[tuple[str, float, float, int]]:
    rng = np.random.default_rng(0)
    lats = rng.uniform(44, 46, rows).tolist()
    lons = rng.uniform(4, 12, rows).tolist()
    populations = rng.integers(1, 10**7, rows).tolist()
    for index, (lat, lon, people) in enumerate(zip(lats, lons, populations, strict=True)):
        yield f"Site {index}", round(lat, 5), round(lon, 5), people


def write_clean(path: Path, rows: int) -> None:
    path.write_text("\n".join(",".join(map(str, row)) for row in [HEADER, *places(rows)]))


def write_european(path: Path, rows: int) -> None:
    marks = str.maketrans(".,", ",.")
    lines = [f"{name};{lat};{lon};{n:,}".translate(marks) for name, lat, lon, n in places(rows)]
    path.write_text("\r\n".join([";".join(HEADER), *lines]), encoding="utf-16")


def write_workbook(path: Path, rows: int) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [HEADER, *places(rows)]:
        sheet.append(row)
    book.save(path)


def write_geojson(path: Path, rows: int) -> None:
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [lon, lat]},
            "properties": {"name": name, "people": people},
        }
        for name, lat, lon, people in places(rows)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def seconds_to_read(path: Path) -> float:
    start = time.process_time()
    read_with_notes(path, row=ROW, weight="people")
    return time.process_time() - start


def seconds_to_refuse(path: Path) -> float:
    start = time.process_time()
    try:
        read_with_notes(path, row=ROW)
    except ValueError:
        return time.process_time() - start
    raise RuntimeError("a file above the limit was read")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=MAX_ROWS, help="of the larger text file")
    largest = parser.parse_args().rows
    forms: list[tuple[str, Callable[[Path, int], None], int]] = [
        ("clean CSV", write_clean, largest),
        ("UTF-16, 1.234,5", write_european, largest),
        ("XLSX", write_workbook, largest // 10),
        ("GeoJSON", write_geojson, largest // 10),
    ]
    print(f"{'form':16} {'rows':>9} {'CPU s':>6} {'rows':>9} {'CPU s':>6} {'ratio':>6}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "terminals")
        for name, write, most in forms:
            seconds = []
            for rows in (10, most // 10, most):  # the first pays for the imports
                write(path, rows)
                seconds.append(seconds_to_read(path))
            _, small, large = seconds
            times = f"{most // 10:9,} {small:6.2f} {most:9,} {large:6.2f}"
            print(f"{name:16} {times} {large / small:6.1f}")
        write_clean(path, MAX_ROWS + 1)
        print(f"{MAX_ROWS + 1:,} rows are refused in {seconds_to_refuse(path):.2f} s")


if __name__ == "__main__":
    main()
