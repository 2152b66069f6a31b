"""What a check found, in words."""

import math
from collections import defaultdict
from dataclasses import replace
from operator import attrgetter

from ufls_core.records.outage import imbalance_pct, island_of, outage_label
from ufls_planner.checking.check import Check, OutageResult, mean_shed_mw
from ufls_planner.checking.study import Study, as_study
from ufls_planner.records.ties import tie_unit
from ufls_planner.report.wording import Fact, counted, number, shortened

MARGINS = {"lower curve": "lower_margin_hz", "upper curve": "upper_margin_hz", "settling band": "settling_margin_hz"}
NO_MACHINE, COLLAPSE, UNIT_TRIP = "no machine left", "collapse", "unit trip"


def was_simulated(result: OutageResult) -> bool:
    return not math.isnan(result.margin_hz)


def broken_limits(result: OutageResult) -> list[str]:
    if not was_simulated(result):
        return [NO_MACHINE]
    events = [COLLAPSE] * (result.collapsed_at_s is not None) + [UNIT_TRIP] * bool(result.tripped_units)
    return [limit for limit, margin in MARGINS.items() if getattr(result, margin) < 0] + events


def result_text(result: OutageResult) -> str:
    """Return `pass`, or `fail` and why, with the units that trip and the time of a collapse."""
    if result.passed:
        return "pass"
    causes = {UNIT_TRIP: f"trips {shortened(result.tripped_units, 4, ', ')}"}
    if result.collapsed_at_s is not None:
        causes[COLLAPSE] = f"collapse at {result.collapsed_at_s:.1f} s"
    return "fail: " + ", ".join(causes.get(limit, limit) for limit in broken_limits(result))


def closeness(result: OutageResult) -> tuple[bool, float]:
    """Return a key that sorts the failures first, and then the least margins."""
    return result.passed, result.margin_hz if was_simulated(result) else -math.inf


def closest_point(study: Study) -> str:
    """Return the name of the operating point that has the worst outage."""
    return min(study.checks, key=lambda point: min(map(closeness, study.checks[point].results)))


def pooled(study: Study) -> Check:
    """Return the results of all the points as one check, for figures that need no grid."""
    checks = list(study.checks.values())
    return replace(checks[0], results=tuple(result for each in checks for result in each.results))


def worst_by_limit(check: Check) -> dict[str, OutageResult]:
    """Return the outage with the least margin to each limit. Empty if none could be simulated."""
    simulated = list(filter(was_simulated, check.results))
    return {limit: min(simulated, key=attrgetter(margin)) for limit, margin in MARGINS.items() if simulated}


def binding_limit(check: Check) -> str | None:
    """Return the limit with the least margin, or None if no outage could be simulated."""
    worst = worst_by_limit(check)
    return min(worst, key=lambda limit: getattr(worst[limit], MARGINS[limit]), default=None)


def least_margin_hz(check: Check) -> float:
    return min((result.margin_hz for result in check.results if was_simulated(result)), default=math.nan)


def verdict(check: Check | Study) -> str:
    """Return one line that starts with PASS or FAIL."""
    study = as_study(check)
    every = pooled(study)
    sample = "" if every.exhaustive else " (not exhaustive: other outages were not tried)"
    if not study.has_points:
        return _counts(every) + sample
    points = counted(len(study.checks), "operating point")
    if failing := [point for point, each in study.checks.items() if not each.passed]:
        return f"FAIL: the criteria are broken at {len(failing):,} of {points}: {shortened(failing, 5, ', ')}{sample}"
    return f"PASS: every outage meets the criteria at {'all ' * (len(study.checks) > 1)}{points}{sample}"


def _counts(check: Check) -> str:
    count, failed = len(check.results), len(check.failures)
    if not failed:
        return f"PASS: {'the one outage meets' if count == 1 else f'all {count:,} outages meet'} the criteria"
    return f"FAIL: {failed:,} of {counted(count, 'outage')} {'breaks' if failed == 1 else 'break'} the criteria"


def point_facts(study: Study) -> list[Fact]:
    """Return a verdict for each operating point."""
    return [
        (
            f"At {point}",
            f"{_counts(each)}; least margin {number(least_margin_hz(each), '+.3f')} Hz; "
            f"sheds {number(mean_shed_mw(each))} MW on average",
        )
        for point, each in study.checks.items()
        if point
    ]


def never_lost(check: Check) -> list[Fact]:
    """Return a line on the units that are too large for any outage tried, of which a pass says nothing."""
    grid, ties = check.grid, tie_unit(check.grid)
    largest_mw: dict[int, float] = defaultdict(float)
    for result in check.results:
        lost_mw: dict[int, float] = defaultdict(float)
        for unit in (grid.generator_by_name[name] for name in result.outage):
            lost_mw[island_of(grid, unit)] += 0.0 if unit is ties else unit.p_mw
        largest_mw |= {island: max(mw, largest_mw[island]) for island, mw in lost_mw.items()}
    units = [g for g in grid.generators if g is not ties and g.p_mw > largest_mw[island_of(grid, g)]]
    units.sort(key=lambda unit: -unit.p_mw)
    names = [f"{g.name} ({imbalance_pct(grid, (g.name,)):.1f} %)" if k < 5 else "" for k, g in enumerate(units)]
    reason = "with the ties, larger" if ties else "larger"
    return [("Never lost", f"{shortened(names, 5, ', ')}: {reason} than any outage tried")] if units else []


def verdict_facts(check: Check | Study) -> list[Fact]:
    """Return the criteria, the limit that binds, the least margin to each limit, and the load shed."""
    study = as_study(check)
    every, closest = pooled(study), study.checks[closest_point(study)]
    sizes_pct = [result.imbalance_pct for result in every.results]
    failures = sorted(every.failures, key=attrgetter("imbalance_pct"))
    tried = f"{len(closest.results):,}{' at each point' * study.has_points}"
    low, high = f"{min(sizes_pct):.1f}", f"{max(sizes_pct):.1f}"
    tried += f", {f'of {low}' if low == high else f'from {low} to {high}'} % of net load"
    facts = [("Criteria", every.criteria.name), ("Outages tried", tried), *never_lost(closest)]
    broken, worst = [limit for result in failures for limit in broken_limits(result)], worst_by_limit(every)
    if binding := binding_limit(every):
        others = "; the failures have other causes, below" * (least_margin_hz(every) >= 0 and not every.passed)
        name = f"the {binding}" if worst[binding].collapsed_at_s is None else "none holds: the grid collapses"
        facts.append(("Tightest limit", f"{name}, in {place(study, worst[binding])}{others}"))
    for limit, result in worst.items():
        count = f"; broken by {counted(broken.count(limit), 'outage')}" if limit in broken else ""
        margin = f"margin {getattr(result, MARGINS[limit]):+.3f} Hz"
        facts.append((limit.capitalize(), f"{margin} ({place(study, result)}, {result.imbalance_pct:.1f} %){count}"))
    if tripping := [result for result in failures if result.tripped_units]:
        units = shortened(tripped_units(every), 8, ", ")
        where = f"in {counted(len(tripping), 'outage')}; the smallest is {place(study, tripping[0])}"
        facts.append(("Units that trip", f"{units}, on their own frequency protection, {where}"))
    if collapsing := [result for result in failures if result.collapsed_at_s is not None]:
        smallest = f"the smallest is {place(study, collapsing[0])}, after {collapsing[0].collapsed_at_s:.1f} s"
        facts.append(("Collapse", f"in {counted(len(collapsing), 'outage')}, whose figures stop there; {smallest}"))
    if NO_MACHINE in broken:
        facts.append((NO_MACHINE.capitalize(), f"in {counted(broken.count(NO_MACHINE), 'outage')}, counted as failed"))
    if shed_pct := [result.tls_pct for result in every.results if was_simulated(result)]:
        mean = f"{sum(shed_pct) / len(shed_pct):.1f} % ({mean_shed_mw(every):,.1f} MW) on average"
        facts.append(("Load shed", f"{mean}, {max(shed_pct):.1f} % at most"))
    return facts


def tripped_units(check: Check) -> list[str]:
    return list(dict.fromkeys(unit for result in check.results for unit in result.tripped_units))


def point_of(study: Study, result: OutageResult) -> str:
    return next(point for point, each in study.checks.items() if any(other is result for other in each.results))


def outage_name(study: Study, result: OutageResult) -> str:
    """Return the units lost. A list that is cut short gets its number in outages.csv, since many start alike."""
    if (name := shortened(result.outage)) == outage_label(result.outage):
        return name
    return f"{name} [no. {next(k for k, other in enumerate(pooled(study).results, start=1) if other is result)}]"


def place(study: Study, result: OutageResult) -> str:
    """Return the outage's name, and its operating point if it has one."""
    point = point_of(study, result)
    return f"outage {outage_name(study, result)}" + f" at {point}" * bool(point)
