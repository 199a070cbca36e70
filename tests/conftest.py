import gc
import os
import signal

import pytest

# Kernels read out of bounds silently unless asked. This must be set before numba is imported.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
# Checked loops gain nothing from LLVM's higher levels, which take a fifth longer to compile.
os.environ.setdefault("NUMBA_OPT", "1")
os.environ.setdefault("NUMBA_LOOP_VECTORIZE", "0")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# A run that a script starts with `&` inherits an ignored SIGINT, and would pass that on to its own
# subprocesses. The tests of Ctrl-C need it to work as it does at a terminal.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Sweeping the objects of torch and the other libraries would take a seventh of the tests' time.
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()


def pytest_xdist_auto_num_workers():
    """Start a spare worker, since one often waits while another compiles a kernel."""
    return (os.cpu_count() or 1) + 1


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call():
    """Let tests share the workers' template process, which a changed environment would replace."""
    os.environ.pop("PYTEST_CURRENT_TEST", None)
