"""Arrays whose last axis is the lanes: the runs that the time loop advances together. See `lanes.py`."""

import numpy as np

from ufls_core.records.grid import Floats, Indices

LANES = 8  # eight floats fill a cache line, and the widest vector register


def aligned_rows(count: int) -> Floats:
    """Return (count, LANES) zeros, placed so that each row is one cache line."""
    memory = np.zeros((count + 1) * LANES)
    first = -memory.ctypes.data // memory.itemsize % LANES
    return memory[first : first + count * LANES].reshape(count, LANES)


def run_of_each_lane(runs: int) -> Indices:
    """Return the run in each lane of as many groups as are needed. Spare lanes repeat the last run."""
    groups = (runs + LANES - 1) // LANES
    return np.minimum(np.arange(groups * LANES), runs - 1)


def by_run(values: Floats, runs: int) -> Floats:
    """Turn (groups, rows, LANES) into (runs, rows)."""
    groups, rows, _ = values.shape
    return values.swapaxes(1, 2).reshape(groups * LANES, rows)[:runs]
