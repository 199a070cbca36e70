"""Work that cannot fit in memory is refused, under each kind of limit."""

import sys
from types import SimpleNamespace

import psutil
import pytest

from sat_env.model import memory
from sat_env.seam.model import require_memory


@pytest.fixture(autouse=True)
def machine(monkeypatch, tmp_path):
    """A machine with 300 MB of memory and 100 MB of swap, and control groups in `tmp_path`."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=300_000_000))
    monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(total=100_000_000))
    monkeypatch.setattr(memory, "_PROCESS_CONTROL_GROUPS", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)


def test_a_need_beyond_memory_and_swap_is_refused_with_its_remedy():
    require_memory(400e6, "the work", "do less")
    with pytest.raises(ValueError, match="memory") as refusal:
        require_memory(2.5e9, "the work", "do less")
    assert str(refusal.value) == (
        "the work needs at least 2.5 GB of memory, but this machine has 400 MB; do less"
    )


@pytest.mark.parametrize(
    ("membership", "folder", "file"),
    [("0::/job/task", "", "memory.max"), ("4:memory:/job/task", "memory", "memory.limit_in_bytes")],
)
def test_the_limit_of_a_parent_control_group_holds(tmp_path, membership, folder, file):
    job = tmp_path / folder / "job"
    (job / "task").mkdir(parents=True)
    (job / "task" / file).write_text("max\n")
    (job / file).write_text("50000000\n")
    (tmp_path / "membership").write_text(f"7:cpu:/other\n{membership}\n")
    require_memory(150e6, "the work", "do less")
    with pytest.raises(ValueError, match="container or job may use 150 MB"):
        require_memory(151e6, "the work", "do less")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_on_the_address_space_counts_what_is_in_use():
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 200_000_000, before[1]))
    try:
        require_memory(100e6, "the work", "do less")
        with pytest.raises(ValueError, match=r"address space \(ulimit -v\) leaves"):
            require_memory(300e6, "the work", "do less")
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)
