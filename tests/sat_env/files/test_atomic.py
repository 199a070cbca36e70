import os

import pytest

from sat_env.files import atomic


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def write(data):
        with atomic.replacing(tmp_path / "file") as file:
            file.write(data)

    def disk_full(descriptor):
        raise OSError("no space")

    write(b"old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="no space"):
        write(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
