"""The optimisation problem (eq. 15-22) as sparse matrices, and the solvers that take them."""
