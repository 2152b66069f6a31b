"""What a check found, in words."""

import math
from operator import attrgetter

from ufls_planner.checking.check import Check, OutageResult
from ufls_planner.report.wording import Fact, counted, shortened

MARGINS = {"lower curve": "lower_margin_hz", "upper curve": "upper_margin_hz", "settling band": "settling_margin_hz"}
NO_MACHINE = "no machine left"


def was_simulated(result: OutageResult) -> bool:
    return not math.isnan(result.margin_hz)


def broken_limits(result: OutageResult) -> list[str]:
    if not was_simulated(result):
        return [NO_MACHINE]
    return [limit for limit, margin in MARGINS.items() if getattr(result, margin) < 0]


def worst_by_limit(check: Check) -> dict[str, OutageResult]:
    """The outage with the least margin to each limit. Empty if none could be simulated."""
    simulated = list(filter(was_simulated, check.results))
    return {limit: min(simulated, key=attrgetter(margin)) for limit, margin in MARGINS.items() if simulated}


def verdict(check: Check) -> str:
    """One line that starts with PASS or FAIL."""
    count = len(check.results)
    if check.passed:
        line = "PASS: the one outage meets" if count == 1 else f"PASS: all {count:,} outages meet"
    else:
        line = f"FAIL: {len(check.failures):,} of {counted(count, 'outage')} "
        line += "breaks" if len(check.failures) == 1 else "break"
    return f"{line} the criteria{'' if check.exhaustive else ' (not exhaustive: other outages were not tried)'}"


def never_lost(check: Check) -> list[Fact]:
    """A pass says nothing of a unit that is larger than every outage tried."""
    grid, largest_mw = check.grid, max(result.lost_mw for result in check.results)
    units = [f"{g.name} ({100 * g.p_mw / grid.net_load_mw:.1f} %)" for g in grid.generators if g.p_mw > largest_mw]
    return [("Never lost", f"{shortened(units, 5, ', ')}: larger than any outage tried")] if units else []


def verdict_facts(check: Check) -> list[Fact]:
    """The criteria, the least margin to each limit, and the load shed."""
    sizes_pct = [result.imbalance_pct for result in check.results]
    tried = f"{len(sizes_pct):,}, from {min(sizes_pct):.1f} to {max(sizes_pct):.1f} % of net load"
    facts = [("Criteria", check.criteria.name), ("Outages tried", tried), *never_lost(check)]
    broken = [limit for result in check.failures for limit in broken_limits(result)]
    for limit, result in worst_by_limit(check).items():
        where = f"outage {shortened(result.outage)}, {result.imbalance_pct:.1f} %"
        failures = f"; broken by {counted(broken.count(limit), 'outage')}" if limit in broken else ""
        facts.append((limit.capitalize(), f"margin {getattr(result, MARGINS[limit]):+.3f} Hz ({where}){failures}"))
    if NO_MACHINE in broken:
        facts.append((NO_MACHINE.capitalize(), f"in {counted(broken.count(NO_MACHINE), 'outage')}, counted as failed"))
    if shed_pct := [result.tls_pct for result in check.results if was_simulated(result)]:
        facts.append(("Load shed", f"{sum(shed_pct) / len(shed_pct):.1f} % on average, {max(shed_pct):.1f} % at most"))
    return facts
