import gc
import os

# Kernels read out of bounds silently unless asked. This must be set before numba is imported.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# Sweeping the objects of torch and the other libraries would take a seventh of the tests' time.
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()
