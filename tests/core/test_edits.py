"""An edit to a function that is named for an equation is obeyed, or stops the solve and says where else to edit."""

import inspect
import re
from dataclasses import replace

import numpy as np
import pytest
from small_grids import random_grid

from ufls_core import Limits, Objective, SolveError, solve_ideal
from ufls_core.milp import compact, equations

pytestmark = pytest.mark.filterwarnings("ignore::ufls_core.errors.FirstDipWarning")
GRID = random_grid(2, der=True)
LIMITS = Limits(stages=2, stage_cap_pct=15, horizon_s=4, settling_band_hz=1.2)
NAMED = [(module, name) for module in (equations, compact) for name in vars(module) if re.match(r"eq\d+_", name)]


def solve(**options):
    return solve_ideal(GRID, "lost", **{"limits": LIMITS, "effort": 0.1} | options)


def total_mw(solution):
    return sum(relay.shed_mw for relay in solution.settings.relays)


@pytest.fixture
def edit(monkeypatch):
    """Change the source of one function of equations.py, as a researcher would."""

    def change(name, old, new):
        source = inspect.getsource(getattr(equations, name))
        assert old in source
        defined = {}
        exec(source.replace(old, new), vars(equations), defined)
        monkeypatch.setattr(equations, name, defined[name])

    return change


def test_every_equation_of_the_problem_has_a_function():
    assert {name[2:4] for _, name in NAMED} == {"14", "15", "16", "17", "18", "19", "21", "22"}


@pytest.mark.parametrize(("module", "name"), NAMED, ids=[name for _, name in NAMED])
def test_a_default_solve_calls_each_of_them(monkeypatch, module, name):
    def stop(*_):
        raise ZeroDivisionError

    monkeypatch.setattr(module, name, stop)
    with pytest.raises(ZeroDivisionError):
        solve()


@pytest.mark.parametrize(
    ("price", "weights"),
    [
        ("per_mw", {"shed_weight": 2}),
        ("per_largest_hz", {"nadir_weight": 10}),
        ("per_final_hz", {"settling_weight": 10}),
    ],
)
def test_a_scaled_term_of_eq_15_is_the_same_as_a_weight(edit, price, weights):
    weighted = solve(objective=Objective(**weights))
    edit("eq15_objective", f"({price} *", f"(10 * {price} *")
    edited = solve()
    figures = [(each.objective, each.simulated_objective, each.lower_bound) for each in (edited, weighted)]
    assert figures[0] == pytest.approx(figures[1], abs=1e-5)


LAST_TERM = "model.objective += (per_final_hz * frequency.final_hz).sum()"


def test_a_new_variable_in_eq_15_is_priced_in_the_solve_and_in_the_simulation(edit):
    worst = "worst = model.variables('worst', range(1)); model.add('worst', worst >= frequency.largest_hz)"
    edit("eq15_objective", LAST_TERM, f"{LAST_TERM}; {worst}; model.objective += worst.sum()")
    edited = solve()
    assert edited.simulated_objective == pytest.approx(edited.objective, abs=1e-4)
    assert edited.lower_bound < edited.objective - (60 - edited.nadir_hz) + 1e-4 < edited.lower_bound + 0.1


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("eq15_objective", LAST_TERM, f"{LAST_TERM} - frequency.omega(np.array([30]), np.array([0])).sum()"),
        ("add_frequency", "largest_hz[bus] >= sign *", "largest_hz[bus] >= 0.999 * sign *"),
    ],
)
def test_no_bound_is_claimed_for_an_objective_that_it_does_not_cover(edit, name, old, new):
    edit(name, old, new)
    edited = solve()
    assert (edited.lower_bound, edited.status) == (-np.inf, "feasible")
    assert edited.simulated_objective == pytest.approx(edited.objective, abs=1e-4)


def test_a_looser_stage_cap_is_obeyed_and_bounded(edit):
    limits = replace(LIMITS, stages=1, stage_cap_pct=8, settling_band_hz=1.5)
    edit("eq18_load_limits", "<= task.cap_mw", "<= 2 * task.cap_mw")
    edited = solve(limits=limits)
    assert total_mw(edited) == pytest.approx(0.16 * GRID.load_mw)
    assert 0.9 * edited.objective < edited.lower_bound <= edited.objective


@pytest.mark.parametrize(
    ("name", "old", "new", "row"),
    [
        ("eq14_dynamics", "(rate[1:] + rate[:-1])", "(rate[1:] + rate[1:])", r"eq14\["),
        ("eq14_dynamics", "power_pu = relief_mw", "power_pu = 0.99 * relief_mw", r"eq14\["),
        ("eq17_deadband_and_delay", "range(task.pickup_steps)", "range(task.pickup_steps + 1)", r"eq17a_z3\["),
        ("eq17_deadband_and_delay", "range(task.pickup_steps)", "range(task.pickup_steps - 1)", "eq17a lets"),
        ("eq17_deadband_and_delay", "<= task.pickup_steps,", "<= 2 * task.pickup_steps,", "eq17c lets"),
        ("eq17_deadband_and_delay", "(samples - breaker_steps)", "(samples - 0)", r"eq17d\["),
        (
            "eq17_deadband_and_delay",
            "    breaker_steps =",
            "    model.add('one', run.alpha.sum() <= 3)\n    breaker_steps =",
            "one",
        ),
        (
            "eq22_printed",
            "    return",
            "    model.add('low', frequency.largest_hz <= 0.1)\n    return",
            r"(low|eq15_largest_below)\[",
        ),
    ],
)
def test_an_edit_that_the_compact_form_cannot_follow_stops_the_solve(edit, name, old, new, row):
    edit(name, old, new)
    with pytest.raises(SolveError, match=rf"{row}.*milp/compact\.py"):
        solve()


def test_a_term_added_to_the_printed_form_alone_stops_the_solve(edit):
    edit("eq22_printed", "    return", "    model.objective += run.alpha.sum()\n    return")
    with pytest.raises(SolveError, match="change the objective in eq15_objective"):
        solve()
