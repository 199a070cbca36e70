import gc
import importlib.util
import os
import re
import signal
import traceback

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


# Torch, and the libraries that come only with it.
TORCH_LIBRARIES = ("torch", "stable_baselines3", "sb3_contrib", "tensorboard")
MISSING = [name for name in TORCH_LIBRARIES if importlib.util.find_spec(name) is None]


def skip_if_torch_was_missed(report, node, error_text):
    """Turn a failure into a skip if it comes from one of those libraries not being installed.

    This reads the text of the error, since that may come from a worker or a command.
    """
    text = error_text + report.capstderr
    for name in MISSING:
        if re.search(rf"No module named \W*{name}\b|need {name}, which is not installed", text):
            report.outcome = "skipped"
            report.longrepr = (str(node.path), 0, f"needs {name}")


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if report.failed:
        skip_if_torch_was_missed(report, collector, report.longreprtext)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed and call.excinfo is not None:
        error_text = "".join(traceback.format_exception(call.excinfo.value))
        skip_if_torch_was_missed(report, item, error_text)
    return report
