"""Which solver runs, what a failure says, and the paper's averaging."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from small_grids import one_machine, random_grid

from ufls_core import InfeasibleError, Limits, Objective, SolveError, UflsWarning, ideal, solve_aos, solve_ideal
from ufls_core.milp import optimise
from ufls_core.milp.matrices import Builder, Effort
from ufls_core.milp.solvers import solve_milp
from ufls_study.cases import paper_case

LIMITS = Limits(stages=2, stage_cap_pct=15, horizon_s=6)


def solve(grid=None, **options):
    return solve_ideal(grid or random_grid(2, der=True), "lost", **{"limits": LIMITS, "effort": 0.2, **options})


def test_highs_takes_over_when_gurobipy_is_missing(monkeypatch):
    preferred = solve()
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    fallback = solve()
    assert fallback.solver == "highs"
    assert fallback.objective == pytest.approx(preferred.objective, rel=1e-3)
    with pytest.raises(SolveError, match="gurobipy is not installed"):
        solve(solver="gurobi")


@pytest.mark.parametrize(("errno", "message"), [(10009, "upgrade gurobipy"), (10010, "licence is too small")])
def test_highs_takes_over_when_the_licence_refuses(monkeypatch, errno, message):
    gurobipy = pytest.importorskip("gurobipy")

    def refuse(*_, **__):
        raise gurobipy.GurobiError(errno, "refused")

    monkeypatch.setattr("ufls_core.milp.gurobi._environment", refuse)
    assert solve().solver == "highs"
    with pytest.raises(SolveError, match=message):
        solve(solver="gurobi")


def test_a_model_past_the_pip_licence_is_still_solved():
    model = Builder()
    picked = model.columns(2500, cost=-np.arange(2500.0), binary=True)
    model.products((np.ones((1, 2500)), picked), high=2)
    assert solve_milp(model.build(), "auto", Effort()).objective == pytest.approx(-2499 - 2498)


def test_too_little_load_to_shed_is_proved_infeasible():
    with pytest.raises(InfeasibleError, match=r"outage lost: no setting can .* 1 x 5 % of load"):
        solve(one_machine(), limits=Limits(stages=1, stage_cap_pct=5))


def test_a_solver_stopped_with_no_plan_is_an_error(monkeypatch):
    monkeypatch.setattr(optimise, "search", lambda *_: [])
    monkeypatch.setattr(optimise, "Effort", lambda **_: Effort(seconds=0))
    with pytest.raises(SolveError, match="stopped with no plan") as caught:
        solve(solver="highs")
    assert not isinstance(caught.value, InfeasibleError)


def test_a_plan_that_the_simulator_does_not_confirm_is_never_returned(monkeypatch):
    build = ideal.build_instance

    def with_stronger_relief(*arguments):
        instance = build(*arguments)
        return replace(instance, step_hz=1.01 * instance.step_hz)

    monkeypatch.setattr(ideal, "build_instance", with_stronger_relief)
    with pytest.raises(SolveError, match="simulator does not confirm"):
        solve()


def test_a_dear_bus_is_spared():
    dearest = max(solve().settings.relays, key=lambda relay: relay.shed_mw).bus
    assert dearest not in {relay.bus for relay in solve(objective=Objective(bus_cost={dearest: 50})).settings.relays}


def test_ignored_governor_limits_are_announced():
    with pytest.warns(UflsWarning, match="no governor limits"):
        solve(random_grid(2, limited=True))


def test_a_small_loss_sheds_nothing():
    solution = solve(one_machine(damping_pu=100))
    assert (solution.settings.relays, solution.status, solution.thresholds_hz) == ((), "optimal", (59.5, 59.4))


def test_aos_is_the_mean_for_each_stage_and_bus_however_many_workers_solve():
    grid = random_grid(2, der=True)
    options = {"limits": replace(LIMITS, stage_cap_pct=20), "effort": 0.2}
    aos = solve_aos(grid, ["lost", "g1"], jobs=1, **options)
    assert solve_aos(grid, ["lost", "g1"], jobs=2, **options) == aos

    def amounts(settings):
        by_relay = {(relay.stage, relay.bus): relay.shed_mw for relay in settings.relays}
        return np.array([by_relay.get((stage, bus.name), 0) for stage in "12" for bus in grid.buses])

    first, second = (amounts(solution.settings) for solution in aos.ideal)
    assert amounts(aos.mean) == pytest.approx((first + second) / 2, abs=1e-6)
    assert amounts(aos.minimum) == pytest.approx(np.minimum(first, second), abs=1e-6)
    assert aos.mean.relays[0].threshold_hz == pytest.approx(np.mean([s.thresholds_hz[0] for s in aos.ideal]))
    aos.maximum.require_fits(grid)


def test_highs_is_within_two_percent_of_gurobi_at_full_size():
    case = paper_case("case3")
    auto, highs = (solve_ideal(case.grid, case.scenarios["s1"], solver=name) for name in ("auto", "highs"))
    assert highs.objective == pytest.approx(auto.objective, rel=0.02)
    assert max(auto.variables, auto.constraints) <= 2000
