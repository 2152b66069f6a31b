"""A governor's linear form and limits, against transfer functions written out by hand."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest
from small_grids import one_machine

from ufls_core import InputError, Settings, UflsWarning, simulate
from ufls_planner.simulator.turbines import FIELDS, NoGainError, with_governor

GRID = one_machine(lost_mw=1)
GGOV1 = "1 0 .04 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1 0 .1 -.1 0 .01 10 .1 0 0 4 5 99 -99"


def governed(model, record, base_mw=None):
    values = dict(zip(FIELDS[model], map(float, record.split()), strict=True))
    return with_governor(GRID.generators[0], model, values, base_mw)


def on(unit):
    return replace(GRID, generators=(unit, GRID.generators[1]))


@pytest.mark.parametrize(
    ("model", "record", "droop_pu", "p_max_mw"),
    [
        ("TGOV1", ".05 .5 .9 0 2 7 0", 0.05, 90),
        ("GAST", ".04 .4 .1 3 .95 2 1.2 0 0", 0.04, 95),
        ("IEESGO", ".2 0 .1 .3 6 .5 25 .7 .5 1 0", 0.04, 100),
        ("IEEEG1", "20 .2 0 .1 .1 -.1 1 0 .3 .3 0 7 .7 0 0 0 0 0 0 0", 0.05, 100),
        ("HYGOV", ".05 .4 6 .05 .5 .2 1 0 1.5 1.25 0 .08", 0.04, 115),
        ("GGOV1", GGOV1, 0.04, 100),
    ],
)
def test_a_diagram_settles_where_its_droop_says_and_stops_at_its_limit(model, record, droop_pu, p_max_mw):
    unit = replace(governed(model, record), damping_pu=10)
    assert (unit.droop_pu, unit.p_max_mw) == pytest.approx((droop_pu, p_max_mw), rel=1e-4)
    stiffness_pu = 1 / droop_pu + 10 * (model != "GGOV1")  # its droop is on electrical power, damping included
    assert simulate(on(unit), Settings(), "lost", horizon_s=400).df_ss_hz == pytest.approx(0.6 / stiffness_pu, abs=2e-5)
    large = replace(GRID, generators=(unit, replace(GRID.generators[1], p_mw=60)))
    final_hz = simulate(large, Settings(), "lost", horizon_s=400).df_ss_hz
    assert final_hz == pytest.approx(60 * (60 - (p_max_mw - 80)) / 1000, abs=1e-3)


def test_a_lead_lag_comes_back_as_its_lag_and_fast_fraction_on_the_units_base():
    unit = governed("TGOV1", ".05 0 1 0 2.1 7 0", base_mw=125)
    assert (unit.droop_pu, unit.t_gov_s, unit.fast_fraction, unit.p_max_mw) == pytest.approx(
        (0.04, 7, 0.3, 125), rel=1e-3
    )


@pytest.mark.parametrize(("model", "record"), [("TGOV1", ".05 .5 1 0 2 7 0"), ("GGOV1", GGOV1)])
def test_p_max_mw_holds_any_diagram_back(model, record):
    unit = replace(governed(model, record), damping_pu=10, p_max_mw=80)
    assert simulate(on(unit), Settings(), "lost").df_ss_hz == pytest.approx(0.06, abs=1e-5)


def test_an_edited_droop_wins_over_the_diagram_and_says_so():
    unit = replace(governed("TGOV1", ".05 .5 1 0 2 7 0"), droop_pu=0.1)
    with pytest.warns(UflsWarning, match="block diagrams"):
        assert simulate(on(unit), Settings(), "lost", horizon_s=200).df_ss_hz == pytest.approx(0.06, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "record", "error"),
    [
        ("TGOV1", "0 .5 1 0 2 7 0", NoGainError),
        ("TGOV1", ".05 -.5 1 0 2 7 0", InputError),
        ("HYGOV", ".05 0 6 .05 .5 .2 1 0 1.5 1.25 0 .08", InputError),
    ],
)
def test_values_that_a_diagram_cannot_run_on_are_refused(model, record, error):
    with pytest.raises(error):
        governed(model, record)


@pytest.mark.slow
def test_only_the_first_run_compiles_and_says_so(tmp_path):
    command = (sys.executable, "-m", "ufls_core", "check", "ieee39_textbook", "--settings", "conventional")
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True, "text": True}
    first, second = (subprocess.run(command, check=True, **options) for _ in range(2))
    assert "compiling" in first.stderr and not second.stderr and first.stdout == second.stdout
