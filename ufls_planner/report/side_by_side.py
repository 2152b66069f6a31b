"""Two schemes on the same outages, in words and tables."""

from collections import Counter
from collections.abc import Sequence

from ufls_planner.checking.check import OutageResult, mean_shed_mw
from ufls_planner.checking.study import Pair, Study, compare_checks
from ufls_planner.report.verdict import least_margin_hz, pooled, result_text, verdict, was_simulated
from ufls_planner.report.wording import Fact, Table, counted, number, shortened

LISTED_PAIRS = 300


def comparison_facts(study: Study, against: Study) -> list[Fact]:
    """Return the other scheme's verdict, where the two differ, and what each sheds."""
    pairs = compare_checks(study, against)
    count = Counter((pair.result.passed, pair.against.passed) for pair in pairs)
    verdicts = (
        f"both pass {count[True, True]:,}, only this scheme passes {count[True, False]:,}, "
        f"only the other passes {count[False, True]:,}, both fail {count[False, False]:,}"
    )
    # Lower case, so that a script or a reader in a hurry finds one verdict in capitals.
    word, _, rest = verdict(against).partition(":")
    facts = [("The other scheme", f"{'passes' if word == 'PASS' else 'fails'}:{rest}"), ("Outage by outage", verdicts)]
    if more_mw := [pair.result.shed_mw - pair.against.shed_mw for pair in pairs if was_simulated(pair.result)]:
        ours_mw, theirs_mw = mean_shed_mw(pooled(study)), mean_shed_mw(pooled(against))
        less, more = sum(mw < -0.05 for mw in more_mw), sum(mw > 0.05 for mw in more_mw)
        text = f"{ours_mw:,.1f} MW on average, and the other {theirs_mw:,.1f} MW"
        facts.append(("This scheme sheds", f"{text}; less in {counted(less, 'outage')}, more in {more:,}"))
    return facts


def totals_table(study: Study, against: Study) -> Table:
    """Return a row for each scheme at each operating point."""
    rows: list[list[str]] = []
    failing: list[int] = []
    for point in study.checks:
        for name, check in (("This scheme", study.checks[point]), ("The other", against.checks[point])):
            simulated = list(filter(was_simulated, check.results))
            failing += [len(rows)] * (not check.passed)
            rows.append(
                [
                    name + f", {point}" * bool(point),
                    f"{len(check.failures):,}",
                    number(least_margin_hz(check), "+.3f"),
                    number(min((result.nadir_hz for result in simulated), default=float("nan")), ".3f"),
                    number(max((result.peak_hz for result in simulated), default=float("nan")), ".3f"),
                    number(mean_shed_mw(check)),
                    number(sum(relay.shed_mw for relay in check.settings.relays)),
                    f"{len(check.settings.relays):,}",
                ]
            )
    header = ("Scheme", "Outages failed", "Least margin, Hz", "Lowest, Hz", "Highest, Hz", "Mean shed, MW")
    return Table((*header, "Armed, MW", "Relays"), rows, flagged_rows=failing)


def pairs_table(pairs: Sequence[Pair]) -> Table:
    """Return a row for each outage. Those that only one scheme passes come first, and are flagged."""

    def differs(pair: Pair) -> bool:
        return pair.result.passed != pair.against.passed

    def cells(result: OutageResult) -> list[str]:
        return [result_text(result), number(result.margin_hz, "+.3f"), number(result.shed_mw)]

    listed = sorted(enumerate(pairs, start=1), key=lambda item: not differs(item[1]))[:LISTED_PAIRS]
    rows = [
        [
            str(position),
            shortened(pair.result.outage) + f", {pair.point}" * bool(pair.point),
            number(pair.result.imbalance_pct),
            *cells(pair.result),
            *cells(pair.against),
        ]
        for position, pair in listed
    ]
    header = ("No.", "Units lost", "Imbalance, %", "This scheme", "Margin, Hz", "Shed, MW")
    flagged = range(sum(differs(pair) for _, pair in listed))
    return Table((*header, "The other", "Margin, Hz", "Shed, MW"), rows, (1, 3, 6), flagged)
