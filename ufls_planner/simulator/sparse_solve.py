"""The network's equations Y x = b for a group of runs, where Y is the Laplacian plus the machines' admittances."""

from ufls_core.records.grid import Floats
from ufls_planner.simulator.lanes import rows
from ufls_planner.simulator.loop_state import State
from ufls_planner.simulator.sparse_grid import Nodes, Units


def factorise(nodes: Nodes, units: Units, state: State) -> None:
    """Factor Y as L D L'. Only its diagonal differs between runs, so they share one pattern."""
    below, pivot, admittance = rows(state.below), rows(state.inverse_pivot), rows(state.admittance)
    for entry in range(len(nodes.row)):
        below[entry] = nodes.below[entry]
    for node in range(len(nodes.diagonal)):
        pivot[node] = nodes.diagonal[node]
    for machine in range(len(units.inertia_s)):
        pivot[units.node[machine]] += admittance[machine]
    for node in range(len(nodes.diagonal)):
        pivot[node] = 1.0 / pivot[node]
        for entry in range(nodes.start[node], nodes.start[node + 1]):
            neighbour, factor = nodes.row[entry], below[entry] * pivot[node]
            pivot[neighbour] -= factor * below[entry]
            target = int(nodes.start[neighbour])
            for other in range(entry + 1, nodes.start[node + 1]):
                while nodes.row[target] != nodes.row[other]:
                    target += 1
                below[target] -= factor * below[other]
            below[entry] = factor


def solve(nodes: Nodes, state: State, values: Floats) -> None:
    """Replace b with x."""
    below, pivot, x = rows(state.below), rows(state.inverse_pivot), rows(values)
    start, row = nodes.start, nodes.row
    for node in range(len(values)):
        known = x[node]
        for entry in range(start[node], start[node + 1]):
            x[row[entry]] -= below[entry] * known
    for node in range(len(values) - 1, -1, -1):
        found = x[node] * pivot[node]
        for entry in range(start[node], start[node + 1]):
            found -= below[entry] * x[row[entry]]
        x[node] = found


def clear(values: Floats) -> None:
    """Set every row to 0."""
    view = rows(values)
    for row in range(len(values)):
        view[row] = 0.0
