"""The heuristic that chooses which trips the MILP is offered, and the lower bound that guides and judges it.

A local search (`search.py`) over small LPs (`pattern_lp.py`) does most of the optimising. The MILP then only refines
its best settings, and what is returned is always the MILP's point. `bound.py` says how much better any could be.
"""
