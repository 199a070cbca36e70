"""Measurements of speed, memory and quality. Run each as `python -m benchmarks.NAME`."""

import os

# Set before NumPy loads. Idle BLAS threads spin, which would count as processor time.
os.environ["OMP_NUM_THREADS"] = "1"
