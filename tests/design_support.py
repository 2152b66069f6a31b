"""Grids and quick designs for the design tests."""

from dataclasses import replace

import numpy as np

from ufls_core.records.grid import Branch, Bus, Generator, Grid
from ufls_core.records.settings import Settings
from ufls_planner.design.robust import design_robust
from ufls_planner.records.criteria import PRC_006
from ufls_planner.records.design_options import DesignOptions


def random_grid(seed, nominal_hz=60.0):
    """A meshed grid with DER, two back-feeding buses, and governors with little headroom."""
    rng = np.random.default_rng(seed)
    count, units = int(rng.integers(12, 30)), int(rng.integers(7, 12))
    load_mw = rng.uniform(40, 300, count).round(1)
    beta = rng.uniform(0, 0.4, count)
    beta[rng.choice(count, 2, replace=False)] = rng.uniform(1.05, 1.3, 2)
    buses = [Bus(f"b{i}", load_mw[i], round(load_mw[i] * beta[i], 1)) for i in range(count)]
    ends = [(i, int(rng.integers(i))) for i in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(count // 2)]
    branches = [Branch(f"b{i}", f"b{j}", rng.uniform(0.01, 0.06)) for i, j in ends]
    shares = rng.uniform(0.4, 1.6, units)
    generators = []
    for i, p_mw in enumerate(shares / shares.sum() * sum(bus.load_mw - bus.der_mw for bus in buses)):
        generators.append(
            Generator(
                f"g{i}",
                f"b{rng.integers(count)}",
                p_mw,
                mva=1.3 * p_mw,
                h_s=rng.uniform(3, 7),
                damping_pu=rng.uniform(1, 2),
                droop_pu=rng.uniform(0.04, 0.06),
                t_gov_s=rng.uniform(3, 8),
                p_max_mw=p_mw * rng.uniform(1.02, 1.2),
                xd_prime_pu=0.3,
                fast_fraction=0.3,
            )
        )
    return Grid(tuple(buses), tuple(branches), tuple(generators), name=f"random {seed}", nominal_hz=nominal_hz)


def small_grid(nominal_hz=60.0, der_mw=(0.0, 0.0, 0.0), headroom=1.08):
    """Three loads of 1,000 MW in all, and four units that give four outages within 25 %."""
    buses = [Bus(*row) for row in zip("abc", (400.0, 350.0, 250.0), der_mw, strict=True)]
    net_mw = 1000 - sum(der_mw)
    generators = [
        Generator(name, bus, s * net_mw, 1300 * s, 5.0, 1.5, 0.05, 5.0, headroom * s * net_mw, 0.3, 0.3)
        for name, bus, s in (("g1", "a", 0.08), ("g2", "b", 0.15), ("g3", "c", 0.2), ("g4", "a", 0.57))
    ]
    branches = (Branch("a", "b", 0.02), Branch("b", "c", 0.02), Branch("a", "c", 0.03))
    return Grid(tuple(buses), branches, tuple(generators), name="small", nominal_hz=nominal_hz)


def many_unit_grid():
    """The small grid's network with 16 unlike units, which give well over 1,000 outages within 25 %."""
    rng = np.random.default_rng(1)
    shares = rng.uniform(0.3, 1.7, 16)
    generators = [
        Generator(
            f"g{i}",
            "abc"[i % 3],
            p_mw,
            1.3 * p_mw,
            rng.uniform(1, 9),
            1.5,
            0.05,
            5.0,
            p_mw * rng.uniform(1, 1.2),
            0.3,
            0.3,
        )
        for i, p_mw in enumerate(1000 * shares / shares.sum())
    ]
    return replace(small_grid(), generators=tuple(generators))


# A short horizon and three stages keep a design to about a second.
SHORT = replace(PRC_006, name="short", horizon_s=12.0)
QUICK = DesignOptions(stages=3, stage_cap_pct=12, longest_pickup_s=4)


def quick_design(grid, options=QUICK, **more):
    return design_robust(grid, **{"options": options, "criteria": SHORT, "jobs": 1, **more})


def with_errors(grid, settings, hz, seconds, der_share):
    """The grid and settings as they would be if these errors were real."""
    relays = (replace(r, threshold_hz=r.threshold_hz + hz, pickup_s=r.pickup_s + seconds) for r in settings.relays)
    buses = tuple(replace(bus, der_mw=bus.der_mw * (1 + der_share)) for bus in grid.buses)
    return replace(grid, buses=buses), Settings(tuple(relays))


def with_model_errors(grid, inertia, response, damping):
    """The grid with these factors on inertia, on governor gain and headroom, and on damping."""
    units = (
        replace(
            g,
            h_s=g.h_s * inertia,
            droop_pu=g.droop_pu / response,
            p_max_mw=g.p_mw + response * (g.p_max_mw - g.p_mw),
            damping_pu=g.damping_pu * damping,
        )
        for g in grid.generators
    )
    return replace(grid, generators=tuple(units), load_damping=grid.load_damping * damping)
