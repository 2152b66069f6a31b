"""The DC network (eq. 1-2, 8-13), reduced to the nodes that have a rotor."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_core.errors import InputError
from ufls_core.records.grid import Floats, Grid, Indices

# A zero reactance (a bus tie) gets this one: stiff enough to join its buses, and still well conditioned.
SMALLEST_X_PU = 1e-6


@dataclass(frozen=True, eq=False)
class Network:
    """The network as the rotors see it. Machines without x'd that share a bus share a rotor."""

    rotor_of_machine: Indices  # (machines,)
    stiffness_pu: Floats  # (rotors, rotors): the Kron-reduced Laplacian
    # (buses, rotors). Bus frequency is divider @ rotor frequency (eq. 13); by symmetry, power
    # injected at the buses reaches the rotors as divider.T @ power (eq. 11).
    divider: Floats


def laplacian(grid: Grid) -> tuple[sparse.csr_array, Indices]:
    """Return L = C B C' (eq. 1-2) and each machine's node. The buses come first, then a node behind each x'd."""
    sources = [grid.bus_index[branch.from_bus] for branch in grid.branches]
    sinks = [grid.bus_index[branch.to_bus] for branch in grid.branches]
    x_pu = [branch.x_pu for branch in grid.branches]
    nodes = len(grid.buses)
    machine_nodes = []
    for unit in grid.machines:
        node = grid.bus_index[unit.bus]
        if unit.xd_prime_pu:
            sources.append(node)
            sinks.append(nodes)
            x_pu.append(unit.xd_prime_pu * grid.base_mva / unit.mva)
            node = nodes
            nodes += 1
        machine_nodes.append(node)
    edges = len(x_pu)
    signs = np.repeat([1.0, -1.0], edges)
    ends = np.array(sources + sinks, dtype=np.intp)
    incidence = sparse.csr_array((signs, (ends, np.tile(np.arange(edges), 2))), shape=(nodes, edges))
    susceptance_pu = 1 / np.where(np.abs(x_pu) < SMALLEST_X_PU, SMALLEST_X_PU, x_pu)
    return sparse.csr_array((incidence * susceptance_pu) @ incidence.T), np.array(machine_nodes, dtype=np.intp)


@lru_cache(maxsize=4)
def reduce_network(grid: Grid) -> Network:
    """Eliminate the nodes without a rotor (eq. 11-13). One factorisation serves every outage."""
    full, machine_nodes = laplacian(grid)
    rotors, rotor_of_machine = np.unique(machine_nodes, return_inverse=True)
    powered = np.isin(grid.island, [grid.island[grid.bus_index[unit.bus]] for unit in grid.machines])
    passive = np.setdiff1d(np.flatnonzero(powered), rotors)

    divider = np.zeros((full.shape[0], len(rotors)))
    divider[rotors, np.arange(len(rotors))] = 1
    if len(passive):
        try:
            factors = splu(sparse.csc_array(full[passive][:, passive]))
        except RuntimeError:
            raise InputError(
                f"the network of {grid.name} is singular: negative reactances cancel positive ones; check x_pu"
            ) from None
        divider[passive] = -factors.solve(full[passive][:, rotors].toarray())
    stiffness_pu = without_leakage(full[rotors] @ divider)
    _require_stable(grid, stiffness_pu)
    # An isolated empty bus has no frequency of its own. It copies a machine's bus, which moves no extreme.
    divider[np.flatnonzero(~powered)] = divider[grid.bus_index[grid.machines[0].bus]]
    return Network(rotor_of_machine, stiffness_pu, divider[: len(grid.buses)])


def without_leakage(stiffness_pu: Floats) -> Floats:
    """Restore the symmetry and zero row sums that round-off takes: a leak would pull frequency to nominal."""
    symmetric = (stiffness_pu + stiffness_pu.T) / 2
    np.fill_diagonal(symmetric, 0)
    np.fill_diagonal(symmetric, -symmetric.sum(axis=1))
    return symmetric


def _require_stable(grid: Grid, stiffness_pu: Floats) -> None:
    # Damping and governors only dissipate, so a negative stiffness is the one way to be unstable.
    negative = [branch for branch in grid.branches if branch.x_pu < 0]
    if not negative:
        return
    eigenvalues = np.linalg.eigvalsh(stiffness_pu)
    if eigenvalues[0] < -1e-9 * max(eigenvalues[-1], 1.0):
        worst = min(negative, key=lambda branch: branch.x_pu)
        raise InputError(
            f"the model of {grid.name} is unstable: negative reactances push machines apart; check x_pu of the "
            f"branches, such as {worst.x_pu:g} from bus {worst.from_bus!r} to bus {worst.to_bus!r}"
        )
