"""What a worker process sets up before a policy runs."""

import gc

import numpy as np
import pytest

import baselines
import sat_env
from sat_env.kernels import compilation, jit


@pytest.mark.slow
def test_workers_collect_garbage_as_usual_and_announce_compilation_once_in_the_callers_log(
    caplog, monkeypatch
):
    def allocate(snapshot):
        assert gc.isenabled()
        assert gc.get_threshold()[0] < 10_000
        four = jit.kernel(lambda: 4)
        # A closure is never stored, so each worker compiles this one.
        return sat_env.Allocation(np.full(6, jit.kernel(lambda: four())()))

    sat_env.score(sat_env.draw("hs", 0), sat_env.Allocation(np.full(6, 4)))
    monkeypatch.setattr(compilation, "_pending", {"announcement": compilation._log})
    caplog.clear()
    assert len(baselines.compare([allocate], "hs", draws=2, jobs=2)) == 2
    assert caplog.text.count("sat-env is compiling its kernels") == 1
