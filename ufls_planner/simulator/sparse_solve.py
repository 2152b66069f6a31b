"""The network's equations Y x = b for a group of runs, where Y is the Laplacian plus the machines' admittances."""

from ufls_core.records.grid import Floats, Indices
from ufls_planner.simulator.lanes import rows
from ufls_planner.simulator.loop_state import Factors
from ufls_planner.simulator.sparse_network import Nodes


def factorise(nodes: Nodes, machine_node: Indices, admittance: Floats, factors: Factors) -> None:
    """Factor Y as L D L'. Only its diagonal differs between runs, so they share one pattern."""
    below = rows(factors.below)
    pivot = rows(factors.inverse_pivot)  # a node's pivot is inverted when the node is eliminated
    for entry in range(len(nodes.row)):
        below[entry] = nodes.below[entry]
    for node in range(len(nodes.diagonal)):
        pivot[node] = nodes.diagonal[node]
    for machine in range(len(admittance)):
        pivot[machine_node[machine]] += rows(admittance)[machine]

    for node in range(len(nodes.diagonal)):
        pivot[node] = 1.0 / pivot[node]
        for entry in range(nodes.start[node], nodes.start[node + 1]):
            neighbour = nodes.row[entry]
            factor = below[entry] * pivot[node]
            pivot[neighbour] -= factor * below[entry]
            # Join this neighbour to each later one. The pattern has room for that in the neighbour's column.
            target = int(nodes.start[neighbour])
            for other in range(entry + 1, nodes.start[node + 1]):
                while nodes.row[target] != nodes.row[other]:
                    target += 1
                below[target] -= factor * below[other]
            below[entry] = factor


def solve(nodes: Nodes, factors: Factors, values: Floats) -> None:
    """Replace b with x, by forward and then backward substitution."""
    below = rows(factors.below)
    inverse_pivot = rows(factors.inverse_pivot)
    x = rows(values)
    start = nodes.start
    row = nodes.row
    for node in range(len(values)):
        known = x[node]
        for entry in range(start[node], start[node + 1]):
            x[row[entry]] -= below[entry] * known
    for node in range(len(values) - 1, -1, -1):
        found = x[node] * inverse_pivot[node]
        for entry in range(start[node], start[node + 1]):
            found -= below[entry] * x[row[entry]]
        x[node] = found
