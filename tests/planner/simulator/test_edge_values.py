"""Every field of every governor at 0 and below 0. Each is refused by name, or gives a run that means something."""

from dataclasses import replace

import numpy as np
import pytest
from seeded_cases import governor_values
from small_grids import one_machine

from ufls_core import InputError, Settings, simulate
from ufls_planner.formats.governor_doubts import governor_doubts
from ufls_planner.simulator.governors.models import MODELS
from ufls_planner.simulator.turbines import FIELDS, NoGainError, power_along, with_governor

GRID = one_machine(lost_mw=8, damping_pu=4)


def usual(model):
    return governor_values(model, np.random.default_rng(3))


def governed(model, values, p_mw=80.0):
    unit = replace(GRID.generators[0], p_mw=p_mw)
    return with_governor(unit if MODELS[model].for_machine else replace(unit, name="plant", h_s=0), model, values)


def coi_hz(unit, step_s=None):
    units = (unit, GRID.generators[1]) if unit.h_s else (*GRID.generators, unit)
    return simulate(replace(GRID, generators=units), Settings(), "lost", horizon_s=8, step_s=step_s).coi_hz


def assert_sound(unit):
    assert power_along(unit, [0.0] * 20, 0.01) == pytest.approx([0] * 20, abs=1e-9), "it moves by itself"
    usual_step_hz = coi_hz(unit)
    assert usual_step_hz == pytest.approx(coi_hz(unit, 0.0025)[::4], abs=0.02), "it depends on the step"


@pytest.mark.parametrize("model", FIELDS)
def test_each_field_at_zero_or_with_the_wrong_sign(model):
    values = usual(model)
    for name, value in values.items():
        for edge in {0.0, -value}:
            try:
                unit = governed(model, values | {name: edge})
            except NoGainError:
                continue
            except InputError as error:
                assert name in str(error) or "curve" in str(error)
                continue
            print(name, edge)
            assert_sound(unit)


@pytest.mark.parametrize("model", FIELDS)
def test_every_lag_at_zero_at_once(model):
    kept = ("Tr", "TMAX", "TMIN")
    values = {name: 0 if name.startswith("T") and name not in kept else value for name, value in usual(model).items()}
    limiters = {"AT": 0.83, "Ldref": 0.83, "Kpg": 3}  # so that their loops are closed
    assert_sound(governed(model, values | {name: value for name, value in limiters.items() if name in values}))


@pytest.mark.parametrize("model", FIELDS)
def test_a_unit_that_starts_outside_its_travel_goes_no_further_out(model):
    values = governor_values(model, np.random.default_rng(3), top=0.7, bottom=0.3)
    for p_mw, outwards_pu, doubt in ((80, 0.002, "no headroom"), (20, -0.002, "below the governor's lower limit")):
        unit = governed(model, values, p_mw)
        assert any(doubt in sentence for sentence in governor_doubts(unit, model, values))
        # What is left is the turbine's own damping.
        assert abs(power_along(unit, [outwards_pu] * 600, 0.1)[-1]) < 0.25
        assert abs(power_along(unit, [-outwards_pu] * 600, 0.1)[-1]) > 1


@pytest.mark.parametrize(("total", "droop_pu", "p_max_mw"), [(0.9, 0.05 / 0.9, 90), (1.0, 0.05, 100), (1.3, 0.05, 100)])
def test_stage_fractions_never_make_a_turbine_stronger(total, droop_pu, p_max_mw):
    fractions = {"K": 20, "K1": 0.3 * total, "K3": 0.3 * total, "K5": 0.4 * total}
    unit = governed("IEEEG1", usual("IEEEG1") | fractions)
    assert (unit.droop_pu, unit.p_max_mw) == pytest.approx((droop_pu, p_max_mw), rel=1e-4)
    assert power_along(unit, [0.05] * 1500, 0.1)[-1] == pytest.approx(p_max_mw - 80, abs=1e-3)


@pytest.mark.parametrize(
    "points",
    [
        [(0.5, 0.6), (1, 1), (0, 0), (0, 0), (0, 0)],
        [(0, 0), (0.5, 0.6), (0, 0), (1, 1), (1, 1)],
        [(0, 0.2), (0.5, 0.6), (0.75, 0.8), (1, 1), (0, 0)],
        [(0.25, 0.3), (0.5, 0.6), (1, 1), (1.1, 1), (1.2, 1)],
    ],
)
def test_unused_repeated_and_flat_points_leave_a_valves_curve_as_it_is(points):
    values = usual("WSIEG1") | {"K": 20, "db1": 0, "db2": 0}
    for number, (position, output) in enumerate(points, start=1):
        values |= {f"GV{number}": position, f"PGV{number}": output}
    unit = governed("WSIEG1", values)
    assert power_along(unit, [0.005] * 1500, 0.1)[-1] == pytest.approx(100 * 20 * 0.005 * 0.8, abs=1e-3)
    assert unit.p_max_mw == pytest.approx(100)
