"""The Ideal solves of Cases I-IV: time, gap and solver parity, and two baselines."""

import multiprocessing
import resource
from functools import cache, partial

import pandas as pd

from benchmarks.measure import Rows, timed
from ufls_core import Objective, Solution, solve_ideal
from ufls_core.milp.compact import solve_compact
from ufls_core.milp.instance import build_instance
from ufls_core.milp.matrices import Effort
from ufls_core.milp.printed import build_printed
from ufls_core.milp.solvers import solve_milp
from ufls_core.milp.windows import open_windows, trips_of
from ufls_core.parallel import parallel_map
from ufls_study.cases import paper_case

Task = tuple[str, str]
TASKS = [(f"case{case}", f"s{scenario}") for case in range(1, 5) for scenario in range(1, 7)]
PRINTED_TASK, PRINTED_CAP_S = ("case1", "s3"), 600
# The untuned compact MILP: each relay's earliest trips, thresholds near their highest, and no start.
UNTUNED_WINDOW, UNTUNED_ROOM_HZ, UNTUNED_NODES = 3, 0.06, 500


def _solve(solver: str, task: Task) -> tuple[float, Solution, float]:
    case = paper_case(task[0])
    seconds, solution = timed(
        lambda: solve_ideal(case.grid, case.scenarios[task[1]], limits=case.limits, solver=solver)
    )
    return seconds, solution, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


@cache
def _solves(solver: str) -> pd.DataFrame:
    solved = parallel_map(partial(_solve, solver), TASKS, progress=solver)
    return pd.DataFrame(
        {"seconds": seconds, "objective": s.objective, "gap_pct": 100 * s.gap, "rows": s.constraints, "megabytes": mb}
        for seconds, s, mb in solved
    )


def _summary(measure: str, values: "pd.Series[float]") -> dict[str, object]:
    return {"measure": measure, "least": values.min(), "median": values.median(), "most": values.max()}


def case_solves() -> Rows:
    gurobi, highs = _solves("gurobi"), _solves("highs")
    for column in ("seconds", "gap_pct", "rows", "megabytes"):
        yield _summary(f"Gurobi, {column}", gurobi[column].astype(float))
    yield _summary("HiGHS, seconds", highs["seconds"])
    yield _summary("HiGHS's objective above Gurobi's, %", 100 * (highs["objective"] / gurobi["objective"] - 1))


def _untuned(task: Task) -> tuple[float, float]:
    case = paper_case(task[0])
    instance = build_instance(case.grid, case.scenarios[task[1]], case.limits, Objective(), "paper")
    windows = open_windows(instance)
    trips = trips_of(windows & (windows.cumsum(axis=1) <= UNTUNED_WINDOW))
    lowest_hz = instance.lowest_hz.clip(instance.highest_hz - UNTUNED_ROOM_HZ)
    seconds, (plan, _, _) = timed(
        lambda: solve_compact(instance, trips, lowest_hz, [], "gurobi", Effort(1e-4, UNTUNED_NODES))
    )
    return seconds, plan.objective if plan else float("nan")


def against_untuned() -> Rows:
    untuned = pd.DataFrame(parallel_map(_untuned, TASKS, progress="untuned"), columns=["seconds", "objective"])
    yield _summary("Untuned, seconds", untuned["seconds"])
    change_pct = 100 * (_solves("gurobi")["objective"] / untuned["objective"] - 1)
    yield _summary(f"Our objective against it, % ({change_pct.count()} untuned plans)", change_pct)


def against_printed() -> Rows:
    """Both on HiGHS. If the printed model stops at the cap, the ratio is a lower bound."""
    case = paper_case(PRINTED_TASK[0])
    ours_s, ours, _ = _solve("highs", PRINTED_TASK)
    milp = build_printed(case.grid, case.scenarios[PRINTED_TASK[1]], case.limits, Objective()).milp
    # On this model HiGHS overruns its own time limit by minutes, so its process is ended instead.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pending = pool.apply_async(solve_milp, (milp, "highs", Effort(1e-4)))
        printed_s, _ = timed(lambda: pending.wait(PRINTED_CAP_S))
        status = pending.get().status if pending.ready() else "unfinished at the cap"
    yield {"form": "printed", "rows": milp.constraints, "status": status, "seconds": printed_s, "times_faster": 1}
    ratio = round(printed_s / ours_s)
    yield {"form": "compact", "rows": ours.constraints, "status": ours.status, "seconds": ours_s, "times_faster": ratio}
