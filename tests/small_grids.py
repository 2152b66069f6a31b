"""Tiny grids for the physics and MILP tests."""

import numpy as np

from ufls_core import Branch, Bus, Generator, Grid


def one_machine(*, load_mw=100.0, der_mw=0.0, lost_mw=20.0, nominal_hz=60.0, **machine):
    """One bus, one machine, and an inverter named "lost" to trip."""
    machine = {"p_mw": 80.0, "mva": 100.0, "h_s": 5.0, **machine}
    units = (Generator("machine", "a", **machine), Generator("lost", "a", lost_mw, 100.0, 0.0))
    return Grid((Bus("a", load_mw, der_mw),), (), units, nominal_hz=nominal_hz)


def random_grid(seed, *, buses=5, loads=3, transient=False, der=False, limited=False):
    """A meshed grid with three machines. Unit "lost" gives about a quarter of the power."""
    rng = np.random.default_rng(seed)
    names = [f"b{index}" for index in range(buses)]
    load_mw = np.r_[np.zeros(buses - loads), rng.uniform(60, 140, loads)]
    der_mw = load_mw * rng.uniform(0, 0.3, buses) * der
    ends = [(int(rng.integers(index)), index) for index in range(1, buses)] + [(0, buses - 1)]
    shares = {"g0": 0.45, "g1": 0.3, "lost": 0.25}
    units = []
    for index, (name, share) in enumerate(shares.items()):
        p_mw = share * (load_mw - der_mw).sum()
        units.append(
            Generator(
                name,
                names[index],
                p_mw,
                mva=p_mw * rng.uniform(1.1, 1.4),
                h_s=rng.uniform(3, 6),
                damping_pu=rng.uniform(2, 5),
                droop_pu=rng.uniform(0.15, 0.3),
                t_gov_s=rng.uniform(0.5, 3),
                p_max_mw=1.02 * p_mw if limited else None,
                xd_prime_pu=rng.uniform(0.2, 0.3) if transient else None,
                fast_fraction=rng.uniform(0, 0.4),
            )
        )
    branches = [Branch(names[a], names[b], rng.uniform(0.05, 0.3)) for a, b in ends]
    return Grid(tuple(map(Bus, names, load_mw, der_mw)), tuple(branches), tuple(units))
