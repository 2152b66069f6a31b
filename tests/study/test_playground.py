"""The playground, driven through its widgets without a browser."""

import pytest

from ufls_core.errors import InputError
from ufls_core.physics.simulation import simulate
from ufls_planner.records.presets import preset_settings
from ufls_study.cases import paper_case
from ufls_study.playground import Choices, Playground
from ufls_study.playground.session import OPTIMISED, YOURS


@pytest.mark.parametrize(("name", "inertia_factor"), [("case1", 1), ("case2", 1), ("case3", 0.5)])
def test_the_choices_reach_the_papers_cases(name, inertia_factor):
    grid = paper_case(name).grid
    playground = Playground(der_pct=100 * grid.der_mw / grid.load_mw, inertia_factor=inertia_factor)
    expected = simulate(grid, preset_settings(grid), "33+39", clock="paper", outage_model="paper")
    assert playground.results[YOURS].metrics() == pytest.approx(expected.metrics())


def test_every_control_changes_the_result():
    controls = Playground().controls()
    changes = {"outage": "31+38", "outage_model": "removed", "clock": "replay", "inertia_factor": 0.5, "der_pct": 20}
    steps = [(controls.inputs[name], value) for name, value in changes.items()]
    steps += [(controls.inputs["thresholds_hz"][0], 59.7), (controls.inputs["stages_pct"][1], 3)]
    for control, value in steps:
        before = bytes(controls.image.value), controls.table.value
        control.value = value
        assert bytes(controls.image.value) != before[0]
        assert controls.table.value != before[1]
    stages = {"thresholds_hz": (59.7, 59.3, 59.1, 58.9), "stages_pct": (7.5, 3, 7.5, 7.5)}
    assert controls.playground.choices == Choices(**changes, **stages)


def test_the_picture_draws_the_thresholds_and_the_limits():
    playground = Playground(thresholds_hz=(59.6, 58.7), stages_pct=(10, 10))
    levels_hz = [set(line.get_ydata()) for line in playground._plot.frequency.lines]
    assert {59.6} in levels_hz and {58.7} in levels_hz
    assert any({58.5, 59.3} <= levels for levels in levels_hz)


def test_a_picture_keeps_nothing_of_the_one_before():
    playground = Playground()
    first = playground.png
    playground.redraw(inertia_factor=0.25, stages_pct=(0, 0, 0, 0), outage="31+38+39")
    assert playground.redraw(**vars(Choices())) == first


def test_starting_values_outside_the_usual_ranges_are_kept():
    controls = Playground(outage="39+38+31", inertia_factor=3, thresholds_hz=[59.5], stages_pct=[20]).controls()
    controls.inputs["clock"].value = "replay"
    assert controls.playground.choices == Choices("39+38+31", 3, 0, (59.5,), (20,), "replay")


@pytest.mark.parametrize("bad", [{"outage": "99"}, {"der_pct": 120}, {"stages_pct": (5,)}, {"clock": "wall"}])
def test_a_bad_choice_changes_nothing(bad):
    playground = Playground()
    with pytest.raises(InputError):
        playground.redraw(**bad)
    assert playground.choices == Choices()


def test_the_button_optimises_and_the_result_outlives_a_change_of_clock():
    controls = Playground().controls()
    controls.keep_thresholds.value = True
    controls.button.click()
    playground = controls.playground
    assert playground.results[OPTIMISED].df_ss_hz < playground.results[YOURS].df_ss_hz
    assert {relay.threshold_hz for relay in playground.solution.settings.relays} <= {59.5, 59.3, 59.1, 58.9}
    controls.inputs["clock"].value = "replay"
    assert len(playground.results[OPTIMISED].time_s) == 2001
    assert OPTIMISED in controls.table.value
    assert "lower bound" in controls.status.value


def test_an_impossible_problem_is_said_on_the_page():
    controls = Playground(outage="31+32+33+38+39").controls()
    controls.button.click()
    assert "No result" in controls.status.value
    assert not controls.button.disabled


def test_a_saved_notebook_gets_a_picture_and_no_random_id():
    first, second = (Playground().controls()._repr_mimebundle_() for _ in range(2))
    for bundle in (first, second):
        del bundle["application/vnd.jupyter.widget-view+json"]
    assert first == second
    assert set(first) == {"text/plain", "image/png"}
