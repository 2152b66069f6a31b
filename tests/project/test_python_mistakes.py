"""A name or a number in the place of a record gets a message that names the argument."""

import pytest
from cli_support import ufls as command

import ufls_core as ufls

GRID = ufls.load_grid("wscc9")
NONE = ufls.Settings()
MISTAKES = {
    "grid: a str is not a Grid; make one with load_grid": [
        lambda: ufls.simulate("wscc9", NONE, "3"),
        lambda: ufls.check("wscc9", NONE),
        lambda: ufls.enumerate_outages("wscc9", 30),
        lambda: ufls.preset_settings("wscc9"),
        lambda: ufls.uniform_settings("wscc9", []),
        lambda: ufls.solve_ideal("wscc9", "3"),
        lambda: ufls.solve_aos("wscc9", ["3"]),
        lambda: ufls.design_robust("wscc9"),
        lambda: ufls.schedule_day("wscc9", []),
    ],
    "is not a Settings; make one with load_settings": [
        lambda: ufls.simulate(GRID, "conventional", "3"),
        lambda: ufls.check(GRID, None, ["3"]),
    ],
    "outages: 25 is not a list": [lambda: ufls.check(GRID, NONE, 25), lambda: ufls.solve_aos(GRID, 25)],
    "criteria: a str": [lambda: ufls.check(GRID, NONE, ["3"], criteria="prc006")],
    "objective: a str": [lambda: ufls.solve_ideal(GRID, "3", objective="paper")],
    "limits: a dict": [lambda: ufls.solve_aos(GRID, "3", limits={"stages": 2})],
    "stages: a tuple": [lambda: ufls.uniform_settings(GRID, [(59.5, 10)])],
    "intervals: a str": [lambda: ufls.schedule_day(GRID, "day.csv")],
    "jobs: 0": [lambda: ufls.check(GRID, NONE, ["3"], jobs=0)],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_the_message_names_the_argument(message):
    for call in MISTAKES[message]:
        with pytest.raises(ufls.InputError, match=message):
            call()


def test_a_number_serves_as_a_name():
    assert ufls.simulate(GRID, NONE, 3, horizon_s=1).outage == ("3",)
    assert ufls.Objective(bus_cost={5: 2}) == ufls.Objective(bus_cost={"5": 2})


def test_an_infeasible_average_still_prints_one_json_object(tmp_path):
    flags = ("--method", "aos", "--stages", 1, "--stage-cap", 1, "--jobs", 1, "--json")
    run = command("design", "ieee39", "--out", tmp_path / "out", *flags)
    assert (run.status, run.json["passed"]) == (1, False)
    assert "no setting of eq. 22 can" in run.json["error"]
