"""No design that says PASS may fail in the separate integration."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy_reference import integrate
from seeded_cases import Case

from ufls_core.errors import UflsWarning
from ufls_planner.design.robust import design_robust

MODELS = ("TGOV1", "IEEEG1", "WSIEG1", "HYGOV", "GAST", "IEESGO", "GGOV1")


def designed(folder, seed):
    """Return a design for three large units with mixed governors and two small ones, and the reference's governors."""
    rng, case = np.random.default_rng(seed), Case()
    loss = rng.uniform(0.08, 0.16)
    case.star(rng, rng.choice(MODELS, 3).tolist(), rng.uniform(0.6, 0.98), loss)
    # An inverter with as much load again, so that there are outages of three sizes.
    case.bus(9, 2, load_mw=(solar_mw := rng.uniform(40, 100)))
    case.line(9, 2, 0.005)
    case.unit(9, solar_mw, 1.1 * solar_mw, h_s=0)
    grid = replace(case.write(folder), load_damping=float(rng.choice([0, 1])))
    with warnings.catch_warnings(action="ignore", category=UflsWarning):
        return design_robust(grid, jobs=1), case.governors


@pytest.mark.parametrize("count", [1, pytest.param(30, marks=pytest.mark.slow)])
def test_a_design_that_passes_also_passes_by_the_diagrams(tmp_path, count):
    least_margins_hz, shedding = [], 0
    for seed in range(count):
        design, governors = designed(tmp_path, seed)
        print(f"grid {seed}: {'PASS' if design.passed else 'FAIL'}, {[model for model, *_ in governors.values()]}")
        if design.passed:
            grid, results = design.check.grid, design.check.results
            runs = [integrate(grid, governors, design.settings, result.outage, 60) for result in results]
            shedding += any(run.shed_mw for run in runs)
            least_margins_hz.append(min(run.prc_006_margin_hz for run in runs))
            print(f"  margin {min(r.margin_hz for r in results):.4f} Hz, and by SciPy {least_margins_hz[-1]:.4f} Hz")
    print(
        f"{len(least_margins_hz)} of {count} pass, {shedding} by shedding; least margin {min(least_margins_hz):.3f} Hz"
    )
    assert shedding >= count / 2  # or the test could not fail
    assert min(least_margins_hz) >= 0
