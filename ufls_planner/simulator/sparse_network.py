"""A grid's DC network as the sparse pattern that the time loop factors. Values are per unit on `base_mva`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_core.errors import InputError
from ufls_core.physics.network import SMALLEST_X_PU, laplacian
from ufls_core.records.grid import Floats, Grid, Indices


class OrderedNetwork(NamedTuple):
    """The Laplacian of the islands that have a machine. Its rows are the nodes, in an order that fills in little."""

    laplacian: sparse.csc_array
    bus_of_node: Indices


class Nodes(NamedTuple):
    """The buses that have a frequency, in order of elimination, and the Laplacian's lower triangle with its fill."""

    # Unsigned, so that the loop need not look for negative indices.
    start: NDArray[np.uint32]  # where each column begins in `row` and `below`
    row: NDArray[np.uint32]
    below: Floats
    diagonal: Floats
    load_pu: Floats
    island: Indices


def order_network(grid: Grid) -> OrderedNetwork:
    """Build and order the Laplacian. Refuse one whose negative reactances cancel others, or push machines apart."""
    without_reactances = tuple(replace(unit, xd_prime_pu=None) for unit in grid.generators)
    full, machine_buses = laplacian(replace(grid, generators=without_reactances))
    powered = np.flatnonzero(np.isin(grid.island, grid.island[machine_buses]))
    pattern = _dominant(full[powered][:, powered])
    bus_of_node = powered[np.argsort(_factorise(pattern, "MMD_AT_PLUS_A").perm_c)]
    network = OrderedNetwork(sparse.csc_array(full[bus_of_node][:, bus_of_node]), bus_of_node)
    _require_positive_stiffness(grid, network, machine_buses)
    return network


def nodes_of(grid: Grid, network: OrderedNetwork) -> Nodes:
    """Work out which entries the factors of the network will have."""
    lower = sparse.csc_array(sparse.tril(network.laplacian, -1))
    columns = [set(column.tolist()) for column in np.split(lower.indices, lower.indptr[1:-1])]
    for column in columns:  # eliminating a node joins its neighbours; the first of them passes that on
        if column:
            first = min(column)
            columns[first] |= column - {first}
    counts = [len(column) for column in columns]
    row = np.array([row for column in columns for row in sorted(column)], dtype=np.intp)
    column_of_entry = np.repeat(np.arange(len(columns)), counts)
    load_mw = np.array([max(grid.buses[bus].load_mw, 0.0) for bus in network.bus_of_node])
    return Nodes(
        start=np.cumsum([0, *counts], dtype=np.uint32),
        row=row.astype(np.uint32),
        below=np.ravel(lower[row, column_of_entry]) if len(row) else np.zeros(0),
        diagonal=network.laplacian.diagonal().astype(float),
        load_pu=load_mw / grid.base_mva,
        island=grid.island[network.bus_of_node],
    )


def share_among_machines(
    network: OrderedNetwork, machine_node: Indices, reactance_pu: Floats, node: Indices, power: Floats
) -> Floats:
    """Return how much each machine takes up of the powers that arrive at these nodes (eq. 11)."""
    count = len(network.bus_of_node)
    admittance_pu = 1 / np.maximum(reactance_pu, SMALLEST_X_PU)
    to_ground_pu = np.bincount(machine_node, admittance_pu, count)
    factors = _factorise(network.laplacian + sparse.diags_array(to_ground_pu))
    angle = factors.solve(np.bincount(node, power, count))
    return np.asarray(admittance_pu * angle[machine_node])


def _require_positive_stiffness(grid: Grid, network: OrderedNetwork, machine_buses: Indices) -> None:
    negative = [branch for branch in grid.branches if branch.x_pu < 0]
    if not negative:
        return
    # The stiffness between rotors is positive if and only if the count of negative pivots is the same
    # with each rotor held as with all of them free (Haynsworth's inertia formula).
    admittance_pu = [unit.mva / grid.base_mva / (unit.xd_prime_pu or 1e-6) for unit in grid.machines]
    held_pu = np.bincount(machine_buses, admittance_pu, len(grid.buses))[network.bus_of_node].astype(float)
    free_pu = 1e-6 * held_pu.clip(max=1e3)
    if _negative_pivots(grid, network, held_pu) != _negative_pivots(grid, network, free_pu):
        worst = min(negative, key=lambda branch: branch.x_pu)
        raise InputError(
            f"the model of {grid.name} is unstable: negative reactances push machines apart; check x_pu of the "
            f"branches, such as {worst.x_pu:g} from bus {worst.from_bus!r} to bus {worst.to_bus!r}"
        )


def _negative_pivots(grid: Grid, network: OrderedNetwork, to_ground_pu: Floats) -> int:
    try:
        factors = _factorise(network.laplacian + sparse.diags_array(to_ground_pu))
    except RuntimeError:
        factors = None
    if factors is None or (factors.perm_r != factors.perm_c).any():
        raise InputError(
            f"the network of {grid.name} is singular: negative reactances cancel positive ones; check x_pu"
        )
    return int((factors.U.diagonal() < 0).sum())


def _dominant(matrix: sparse.csc_array) -> sparse.csc_array:
    """Return a matrix of the same pattern that needs no pivoting."""
    links = sparse.csc_array(matrix != 0, dtype=float)
    return sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1) - links)


def _factorise(matrix: sparse.csc_array, order: str = "NATURAL") -> sparse.linalg.SuperLU:
    return splu(sparse.csc_array(matrix), order, diag_pivot_thresh=0, options={"SymmetricMode": True})
