"""The planner's simulator: real governors, relays and a sparse network, in one compiled time loop.

`closed_loop` is the entry. It turns a grid into arrays (`sparse_grid`), and `runs` hands those to `time_loop`.

- Before a run: `sparse_network` orders the network, `turbines` gives each unit its governor's constants, `own_relays`
  and `relay_arrays` list the relays, `time_step` limits the step, and `loop_state` allocates the rest.
- In each step: `relay_logic`, `inverters`, `governors/`, `sparse_solve` and `bus_traces`.
- With voltages: `ac/`, which shares the relays, inverters and governors.
- For speed: `lanes` advances eight runs at once, `compiled` calls numba, and `threads` spreads runs over the cores.

A *node* is a bus that has a frequency of its own, numbered in the order of the sparse solve.
"""

# First, so that it sees the files before any of them is imported.
from ufls_planner.simulator import source_files as source_files
