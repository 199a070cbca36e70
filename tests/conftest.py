import os

# Kernels read out of bounds silently unless asked. This must be set before numba is imported.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
