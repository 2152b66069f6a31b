"""The planner's simulator: real governors, relays and a sparse network, in one compiled time loop.

`closed_loop` is the entry. It turns a grid into arrays (`sparse_grid`), and `runs` hands those to `time_loop`.
"""

# First, so that it sees the files before any of them is imported.
from ufls_planner.simulator import source_files as source_files
