import io

import openpyxl
import pytest

from sat_env.files.terminals import read_with_notes


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Save text or bytes as a file, and read it."""
    path = tmp_path_factory.mktemp("terminals") / "sites"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_with_notes(path, **options)

    return read


@pytest.fixture(scope="session")
def workbook():
    """Return the bytes of a workbook, given each sheet's rows by its name."""

    def workbook(hidden=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name == hidden else "visible"
            for row in rows:
                sheet.append(row)
        file = io.BytesIO()
        book.save(file)
        return file.getvalue()

    return workbook


@pytest.fixture
def with_layout(read, tmp_path):
    """Save text or bytes as a file of beams, and read some places under them."""

    def with_layout(beams, /, places="x_km,y_km\n0,0\n", **options):
        path = tmp_path / "beams"
        path.write_bytes(beams.encode() if isinstance(beams, str) else beams)
        return read(places, layout=path, **options)

    return with_layout
