"""The AC power flow of a network, by Newton's method. Values are per unit on the network's base."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_planner.formats.case.ac_network import AcBranch, AcNetwork

Complexes = NDArray[np.complex128]
TOLERANCE_PU = 1e-9
MOST_ITERATIONS = 30
LONGEST_STEP = 0.5  # in radians or per unit: a flat start may be far from the solution


class NoPowerFlowError(Exception):
    """Newton's method found no solution. That is a result, and no bad input."""


class Admittances(NamedTuple):
    """A branch's currents into its two ends are these times the voltages."""

    from_from: complex
    from_to: complex
    to_from: complex
    to_to: complex


def branch_admittances(branch: AcBranch) -> Admittances:
    """Return the pi section behind its ideal transformer."""
    series = 1 / branch.impedance_pu
    at_end = series + 0.5j * branch.charging_pu
    ratio = complex(branch.tap * np.exp(1j * branch.shift_rad))
    return Admittances(
        from_from=at_end / branch.tap**2 + branch.from_shunt_pu,
        from_to=-series / ratio.conjugate(),
        to_from=-series / ratio,
        to_to=at_end + branch.to_shunt_pu,
    )


def admittance_matrix(network: AcNetwork, index: Mapping[str, int]) -> sparse.csr_array:
    """Return the matrix of the branches and shunts, with the buses numbered by `index`."""
    entries = [(index[shunt.bus], index[shunt.bus], shunt.admittance_pu) for shunt in network.shunts]
    for branch in network.branches:
        start = index[branch.from_bus]
        end = index[branch.to_bus]
        y = branch_admittances(branch)
        entries += [(start, start, y.from_from), (start, end, y.from_to), (end, start, y.to_from), (end, end, y.to_to)]
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    return sparse.csr_array((values, (rows, columns)), shape=(len(index), len(index)), dtype=complex)


def solve_power_flow(
    admittance: sparse.csr_array,
    injected_pu: Complexes,
    voltage: Complexes,
    *,
    holds_voltage: NDArray[np.bool_],
    is_swing: NDArray[np.bool_],
) -> Complexes:
    """Return the voltages, starting from `voltage`.

    A bus that holds its voltage keeps that size, with any Mvar. A swing bus also keeps its angle, with any MW.
    """
    free_angle = np.flatnonzero(~is_swing)
    free_size = np.flatnonzero(~holds_voltage & ~is_swing)
    angle_rad = np.angle(voltage)
    size_pu = abs(voltage)
    # Rounding alone leaves this much at the ends of a very short branch.
    tolerance_pu = max(TOLERANCE_PU, 1e-14 * abs(admittance.diagonal()).max())
    for _ in range(MOST_ITERATIONS):
        voltage = size_pu * np.exp(1j * angle_rad)
        current = admittance @ voltage
        excess_pu = voltage * current.conj() - injected_pu
        mismatch_pu = np.r_[excess_pu.real[free_angle], excess_pu.imag[free_size]]
        if abs(mismatch_pu).max(initial=0.0) < tolerance_pu:
            return voltage
        by_angle, by_size = _derivatives(admittance, voltage, current)
        jacobian = sparse.block_array(
            [
                [by_angle.real[free_angle][:, free_angle], by_size.real[free_angle][:, free_size]],
                [by_angle.imag[free_size][:, free_angle], by_size.imag[free_size][:, free_size]],
            ],
            format="csc",
        )
        try:
            step = splu(jacobian).solve(-mismatch_pu)
        except RuntimeError:  # it is singular
            break
        step *= min(1.0, LONGEST_STEP / abs(step).max())
        angle_rad[free_angle] += step[: len(free_angle)]
        size_pu[free_size] += step[len(free_angle) :]
        if not (size_pu > 0).all():
            break
    raise NoPowerFlowError


def _derivatives(
    admittance: sparse.csr_array, voltage: Complexes, current: Complexes
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the derivatives of the buses' complex powers by their angles, and by their sizes."""
    through_others = sparse.diags_array(voltage) @ (admittance @ sparse.diags_array(voltage)).conj()
    through_own = sparse.diags_array(voltage * current.conj())
    by_angle = 1j * (through_own - through_others)
    by_size = (through_own + through_others) @ sparse.diags_array(1 / abs(voltage))
    return sparse.csr_array(by_angle), sparse.csr_array(by_size)
