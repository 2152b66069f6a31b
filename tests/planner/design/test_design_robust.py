"""What a design promises, checked through `check` and the settings themselves."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise, product

import pytest
from design_support import QUICK, SHORT, quick_design, small_grid, with_errors

from ufls_core.records.settings import Settings
from ufls_planner.checking.check import check
from ufls_planner.design import full_model
from ufls_planner.design.design_problem import Problem
from ufls_planner.design.robust import mean_shed_mw
from ufls_planner.records.design_options import DesignOptions
from ufls_planner.records.presets import preset_settings

GRID = small_grid(der_mw=(80.0, 35.0, 0.0))


@pytest.fixture(scope="module")
def design():
    return quick_design(GRID)


def totals_mw(settings, field):
    totals = Counter()
    for relay in settings.relays:
        totals[getattr(relay, field)] += relay.shed_mw
    return totals


def test_the_verdict_is_that_of_check(design):
    again = check(GRID, design.settings, criteria=SHORT)
    assert again.passed and design.passed and not design.obstacles
    assert design.mean_shed_mw == pytest.approx(mean_shed_mw(again))
    assert 0 < design.mean_shed_mw < 0.8 * mean_shed_mw(check(GRID, preset_settings(GRID), criteria=SHORT))


def test_the_stated_errors_pass_when_they_are_real(design):
    outages = [result.outage for result in design.check.results]
    margins_hz = [
        result.margin_hz
        for errors in product((-0.01, 0.01), (-0.02, 0.02), (-0.1, 0.1))
        for result in check(*with_errors(GRID, design.settings, *errors), outages, criteria=SHORT).results
    ]
    assert min(margins_hz) >= 0
    assert design.with_errors.margin_hz == pytest.approx(min(margins_hz), abs=2e-3)
    assert design.fresh.trials >= 200 and design.fresh.pass_pct > 95


def test_the_setting_is_rounded_and_within_the_limits(design):
    thresholds_hz = sorted(totals_mw(design.settings, "threshold_hz"))
    assert thresholds_hz == [round(hz, 2) for hz in thresholds_hz]
    assert 1 < len(thresholds_hz) <= 3 and thresholds_hz[-1] <= 59.5
    assert all(high - low > 0.1 - 1e-9 for low, high in pairwise(thresholds_hz))
    assert max(totals_mw(design.settings, "stage").values()) <= 120 + 1e-6
    assert all(0.3 <= relay.pickup_s <= 4 for relay in design.settings.relays)


def test_a_previous_setting_that_still_serves_is_kept(design):
    assert quick_design(GRID, previous=design.settings).settings == design.settings


def test_fixed_thresholds_protection_and_back_feeding_are_respected():
    grid = small_grid(der_mw=(0.0, 0.0, 240.0))  # bus c feeds back if DER is 10 % above its forecast
    options = DesignOptions(fixed_thresholds_hz=(59.45, 59.2, 59.0), protected_mw={"a": 380})
    design = quick_design(grid, options)
    by_bus_mw = totals_mw(design.settings, "bus")
    assert design.passed
    assert set(totals_mw(design.settings, "threshold_hz")) <= {59.45, 59.2, 59.0}
    assert 0 < by_bus_mw["a"] <= 20 + 1e-6 and "c" not in by_bus_mw


def test_a_costly_bus_is_spared():
    design = quick_design(small_grid(), replace(QUICK, bus_cost={"a": 5}))
    assert design.passed and set(totals_mw(design.settings, "bus")) == {"b", "c"}


def test_a_grid_that_needs_no_shedding_gets_none():
    design = quick_design(small_grid(nominal_hz=50.0, headroom=2), outages=["g1"], criteria=None)
    assert design.passed and not design.settings.relays and design.conventional is None


def test_a_failed_search_falls_back_on_a_conventional_scheme_that_passes(monkeypatch):
    monkeypatch.setattr("ufls_planner.design.robust.best_setting", lambda judge, *_: (judge(Settings()), []))
    design = quick_design(small_grid(), DesignOptions())
    assert design.passed and design.settings == preset_settings(small_grid())
    assert "nothing better" in design.notes[0]


def test_a_limit_with_no_closed_form_is_found_by_relaxing_it():
    exact = {"threshold_error_hz": 0, "timer_error_s": 0, "pickup_s": 0.1, "breaker_s": 0.05}
    options = DesignOptions(fixed_thresholds_hz=(57.5,), stage_cap_pct=20, **exact)
    design = quick_design(small_grid(), options, outages=["g2+g1"])
    assert not design.passed
    assert [obstacle.limit for obstacle in design.obstacles] == ["fixed thresholds"]


def test_an_outage_that_leaves_no_machine_is_named():
    design = quick_design(small_grid(), outages=["g1+g2+g3+g4"])
    assert not design.passed and "no machine" in design.obstacles[0].evidence


def test_a_large_grid_is_scored_on_stand_ins_that_include_the_largest_outages(monkeypatch):
    monkeypatch.setattr(full_model, "LARGE_GRID_COST", 0)
    outages, stand_in = full_model.assessed_outages(Problem(GRID, (("g1",),) * 200, QUICK, SHORT, "removed"))
    assert len(outages) < 30 and list(outages[stand_in][-8:]) == list(range(192, 200))
    assert max(abs(outages[stand_in] - range(200))) <= 7
