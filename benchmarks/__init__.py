"""Timings beside peers and baselines, and a stress check. None of this is installed."""

import os

# Set before NumPy loads, and inherited by every process that a benchmark starts.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
