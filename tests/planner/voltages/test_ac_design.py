"""A design that is judged and repaired with voltages."""

from dataclasses import replace

import numpy as np
import pytest
from cli_support import ufls as command
from voltage_cases import mixed, short, write_mixed

import ufls_core as ufls
from ufls_core import DesignOptions, InputError, Relay, Settings
from ufls_planner.formats.case_voltages import ac_grid_of
from ufls_planner.simulator.ac.sensitivity import voltage_rise_per_load

pytestmark = pytest.mark.filterwarnings("ignore::ufls_core.errors.UflsWarning")


def test_the_sensitivity_is_the_first_jump_of_a_simulated_shedding(tmp_path):
    grid = mixed(tmp_path)
    settings = Settings((Relay("1", 59.99, "5", 10.0, 0.0, 1.0),))
    shed, kept = (
        ufls.simulate(grid, each, "6_1", horizon_s=2, network="ac", loads="impedance")
        for each in (settings, Settings())
    )
    rise_pu = (shed.voltage_pu - kept.voltage_pu)[:, grid.bus_index["2"]]
    expected_pu = 0.1 * voltage_rise_per_load(ac_grid_of(grid), {"2": 1.0})[grid.bus_index["5"]]
    assert rise_pu[np.flatnonzero(rise_pu)[0]] == pytest.approx(expected_pu, rel=0.1)


def test_a_scheme_that_only_the_dc_model_passes_is_repaired(tmp_path):
    """With load of constant power, the losses grow after the outage, and the DC model does not see that."""
    grid = mixed(tmp_path)
    unshed = ufls.check(grid, Settings(), ["3_1"], loads="constant_power")
    between_hz = (unshed.results[0].nadir_hz + unshed.with_voltages.results[0].nadir_hz) / 2
    criteria = replace(short(20), lower=(ufls.Piece(between_hz),))
    options = DesignOptions(stages=1, inertia_error_pct=0, response_error_pct=0)
    keywords = {"options": options, "criteria": criteria, "loads": "constant_power", "jobs": 1}
    without = ufls.design_robust(grid, ["3_1"], **keywords)
    repaired = ufls.design_robust(grid, ["3_1"], network="ac", **keywords)
    assert without.passed and not without.check.with_voltages.passed
    assert repaired.passed and repaired.check.without_voltages.passed and not repaired.obstacles
    assert without.mean_shed_mw < repaired.mean_shed_mw < repaired.conventional.results[0].shed_mw


@pytest.mark.slow
def test_the_command_judges_on_the_ac_model(tmp_path):
    raw, dyr = write_mixed(tmp_path)
    arguments = ("design", raw, "--dynamics", dyr, "--stages", 2, "--jobs", 1, "--network", "ac", "--json")
    found = command(*arguments, "--out", tmp_path / "new").json
    again = command("check", raw, "--dynamics", dyr, "--settings", tmp_path / "new/settings.csv", "--json").json
    assert found["network"] == "ac"
    assert found["failed"] <= found["conventional"]["failed"]
    assert all(found[key] == pytest.approx(again["with_voltages"][key]) for key in ("failed", "mean_shed_mw"))


def test_a_design_from_todays_scheme_is_refused_with_voltages(tmp_path):
    grid = mixed(tmp_path)
    with pytest.raises(InputError, match="without voltages"):
        ufls.design_robust(grid, today=ufls.load_settings("conventional", grid), network="ac")
