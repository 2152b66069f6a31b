"""The compact MILP against eq. 22 as printed and against brute force, and the bound against all three."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from small_grids import one_machine, random_grid

from ufls_core import Limits, Objective, simulate, solve_ideal
from ufls_core.ideal import simulated_objective
from ufls_core.milp.compact import solve_compact
from ufls_core.milp.hints.bound import lower_bound
from ufls_core.milp.hints.relaxation import Relaxation
from ufls_core.milp.hints.search import search
from ufls_core.milp.instance import build_instance
from ufls_core.milp.matrices import Effort
from ufls_core.milp.printed import build_printed
from ufls_core.milp.solvers import solve_milp
from ufls_core.milp.windows import open_windows, trips_of
from ufls_core.physics.batch import simulate_batch
from ufls_core.physics.relays import RelayBank
from ufls_study.cases import paper_case

OUTAGE = ("lost",)
SHORT = Limits(stages=2, stage_cap_pct=15, horizon_s=1.8, floor_drop_hz=1.6, settling_band_hz=1.5)
PROBLEMS = {
    "free": (0, {}, SHORT, "paper"),
    "der": (1, {"der": True}, SHORT, "paper"),
    "removed": (2, {"transient": True}, replace(SHORT, stage_cap_pct=20, floor_drop_hz=2), "removed"),
    "fixed": (3, {"der": True}, replace(SHORT, fixed_thresholds_hz=(59.6, 59.2)), "paper"),
    "quick relays": (4, {}, replace(SHORT, pickup_s=0.1, breaker_s=0.0, horizon_s=1.4), "paper"),
}


def simulated_values(grid, limits, objective, outage_model, points):
    """Eq. 15 at points of the unit cube: two thresholds, and each stage's size and its split between two buses."""
    loads, cap_mw = np.flatnonzero(grid.sheddable_mw), grid.load_mw * limits.stage_cap_pct / 100
    free_hz = np.array([59.5, 59.4]) - 0.2 * points[:, :2].cumsum(axis=1)
    thresholds_hz = np.broadcast_to(limits.fixed_thresholds_hz or free_hz, free_hz.shape).repeat(2, axis=1)
    split = np.stack([points[:, 4:], 1 - points[:, 4:]], axis=-1)
    shed_mw, bus = (cap_mw * points[:, 2:4, None] * split).reshape(-1, 4), np.tile(loads, 2)
    bank = RelayBank(bus, thresholds_hz, shed_mw, shed_mw * (1 - grid.beta[bus]), limits.pickup_s, limits.breaker_s)
    batch = simulate_batch(grid, bank, [OUTAGE], horizon_s=limits.horizon_s, clock="paper", outage_model=outage_model)
    by_bus_mw = (shed_mw * np.isfinite(batch.opens_at_s[0])) @ np.eye(len(grid.buses))[bus]
    allowed = (
        (batch.bus_deviation_hz[0].max(axis=1) <= limits.floor_drop_hz)
        & (abs(batch.bus_final_hz[0]).max(axis=1) <= limits.settling_band_hz)
        & (by_bus_mw <= grid.sheddable_mw).all(axis=1)
    )
    return np.where(allowed, objective.value(grid, batch.bus_deviation_hz[0], by_bus_mw, batch.bus_final_hz[0]), np.inf)


def brute_force(*problem):
    """By simulation alone: a lattice of settings, then ever finer lattices around its best points."""
    points = np.array(list(itertools.product(np.linspace(0, 1, 5), repeat=6)))
    moves = np.array(list(itertools.product((-1, 0, 1), repeat=6)))
    for step in 0.125 / 1.5 ** np.arange(9):
        best = points[np.argsort(simulated_values(*problem, points))[:4]]
        points = np.unique((best[:, None] + step * moves).clip(0, 1).reshape(-1, 6), axis=0)
    return simulated_values(*problem, points).min()


@pytest.mark.parametrize("name", PROBLEMS)
def test_compact_printed_and_brute_force_agree_and_the_bound_holds(name):
    seed, features, limits, outage_model = PROBLEMS[name]
    grid, objective = random_grid(seed, buses=4, loads=2, **features), Objective(bus_cost={"b3": 1.5})
    instance = build_instance(grid, OUTAGE, limits, objective, outage_model)
    every_trip = trips_of(np.ones((2, instance.last_start + 1, 2), dtype=bool))
    compact, outcome, _ = solve_compact(instance, every_trip, instance.lowest_hz, [], "auto", Effort())
    printed = build_printed(grid, OUTAGE, limits, objective, outage_model)
    reference = solve_milp(printed.milp, "auto", Effort())
    assert outcome.status == reference.status == "solved"
    assert len(compact.trips) > 0
    assert compact.objective == pytest.approx(reference.objective, abs=3e-4)

    run = simulate(
        grid,
        printed.settings(reference.x),
        OUTAGE,
        horizon_s=limits.horizon_s,
        clock="paper",
        outage_model=outage_model,
    )
    assert simulated_objective(run, objective) == pytest.approx(reference.objective, abs=1e-4)
    # A lattice may sit inside the MILPs' 0.2 mHz margin, and may step over a knife edge.
    brute = brute_force(grid, limits, objective, outage_model)
    assert -1e-3 < brute - reference.objective < 0.01

    solution = solve_ideal(grid, OUTAGE, limits=limits, objective=objective, outage_model=outage_model)
    assert 0.8 * reference.objective < solution.lower_bound <= min(brute, reference.objective) + 1e-6
    assert solution.objective == pytest.approx(reference.objective, rel=2e-3)
    assert open_windows(instance)[compact.trips.stage, compact.trips.start, compact.trips.site].all()


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_when_a_late_stage_is_hard_to_reach(seed):
    grid = random_grid(10 + seed, buses=4, loads=2, der=seed % 2).with_inertia_scaled(3)
    limits = Limits(stages=2, stage_cap_pct=14, horizon_s=3.2, settling_band_hz=1.5)
    instance = build_instance(grid, OUTAGE, limits, Objective(), "paper")
    best, outcome, _ = solve_compact(
        instance, trips_of(open_windows(instance)), instance.lowest_hz, [], "auto", Effort()
    )
    assert outcome.status == "solved"
    for groups, lp_solves in ((2, 1), (2, 30), (12, 2000)):
        grouped = instance.grouped(groups)
        assert lower_bound(grouped, open_windows(grouped), lp_solves)[0] <= best.objective + 1e-6


@pytest.mark.parametrize(("name", "scenario"), [("case1", "s4"), ("case2", "s3"), ("case4", "s1")])
def test_multipliers_moved_in_time_never_claim_more_than_a_real_plan_costs(name, scenario):
    case = paper_case(name)
    instance = build_instance(case.grid, case.scenarios[scenario], case.limits, Objective(), "paper").grouped(12)
    windows = open_windows(instance)
    relaxation, slack = Relaxation(instance, windows), []
    for plan in search(instance, lower_bound(instance, windows, 100)[1], 200, 0):
        first = np.lexsort((plan.trips.start, -plan.trips.stage))[0]
        stage, site, start = (int(column[first]) for column in plan.trips.columns)
        for shift in (-3, -1, 0, 1, 4, 30):
            relaxed = relaxation.solve(stage, site, start + shift, None, np.inf)
            slack.append(plan.objective - relaxation.shifted(relaxed, stage)[start])
    assert 0 <= min(slack) < 0.1


def test_one_machine_has_the_closed_form_optimum():
    """Shedding the whole loss at the first chance is best: the nadir is the fall until the breaker opens."""
    grid = one_machine(h_s=4.9, lost_mw=20)
    solution = solve_ideal(grid, "lost", limits=Limits(stages=1, stage_cap_pct=60, horizon_s=5))
    fall_hz_s = 0.2 * 60 / 9.8
    opens_s = np.ceil(0.5 / fall_hz_s / 0.1) * 0.1 + 0.4 - 0.05
    shed_mw = 20 * 5 / (5 - opens_s)  # returns frequency to nominal at the horizon
    assert solution.settings.relays[0].shed_mw == pytest.approx(shed_mw, abs=1e-4)
    assert solution.thresholds_hz == (59.5,)
    assert solution.status == "optimal"


def test_the_printed_model_has_the_papers_size():
    case = paper_case("case1")
    milp = build_printed(case.grid, case.scenarios["s1"], case.limits, Objective()).milp
    assert milp.binary.sum() == 4 * 21 * 201
    assert milp.constraints > 140_000
