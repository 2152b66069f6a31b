"""The optimisation problem (eq. 15-22) as sparse matrices, and the solvers that take them. See docs/paper/milp.md.

Start at `equations.py`, which has one function for each equation, in the algebra of `matrices.py`.

- What is asked: `task.py`, with the user's own rows from `user_rows.py`.
- The two forms of eq. 22: `printed.py` has every state. `compact.py` has only *trips*, whose responses are in
  `instance.py`. A trip is a stage, a bus, and the sample at which that relay first falls below its threshold.
- A solve: `optimise.py` lets `heuristic/` choose the trips on offer, and calls `solvers.py`. `shared_model.py` tells
  the heuristic what the equations say, and `failures.py` explains a solve that finds no setting.
- Its checks: `printed_check.py` holds the answer to the printed rows, and `confirmed_solve.py` to the simulator.
"""
