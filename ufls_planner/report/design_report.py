"""The JSON summary, the facts and the files of a design."""

from collections.abc import Iterable

from ufls_core.records.grid import Grid
from ufls_core.records.outage import Outage, outage_label
from ufls_planner.checking.check import Check
from ufls_planner.design.robust import Design, ErrorTrials, mean_shed_mw
from ufls_planner.formats.settings_file import settings_csv
from ufls_planner.records.design_options import DesignOptions
from ufls_planner.report.check_report import check_files, check_summary
from ufls_planner.report.wording import Fact

LISTED_OUTAGES = 5


def design_summary(design: Design) -> dict[str, object]:
    """The keys of `ufls check`, and those of the design."""
    rival = design.conventional
    return {
        **check_summary(design.check),
        "passed_with_errors": design.passed and design.with_errors.passed,
        "method": design.options.method,
        "objective": "paper" if design.options.method == "aos" else design.options.objective,
        "stages": len(design.settings.stages),
        "mean_shed_mw": design.mean_shed_mw,
        "steady_state_need_mw": design.steady_state_need_mw,
        "with_errors": _trials_summary(design.with_errors),
        "fresh_sample": {**_trials_summary(design.fresh), "new_outages": design.fresh.new_outages},
        "conventional": rival
        and {"passed": rival.passed, "failed": len(rival.failures), "mean_shed_mw": mean_shed_mw(rival)},
        "obstacles": [{"limit": each.limit, "evidence": each.evidence} for each in design.obstacles],
    }


def _trials_summary(trials: ErrorTrials) -> dict[str, object]:
    return {
        "passed": trials.passed,
        "trials": trials.trials,
        "failed": trials.failed,
        "pass_pct": trials.pass_pct,
        "margin_hz": trials.margin_hz,
        "step_s": trials.step_s,
        "failed_outages": [outage_label(outage) for outage in trials.failed_outages],
    }


def design_facts(design: Design) -> list[Fact]:
    """What is in the way, how the setting bears errors, and how it compares."""
    options, errors, fresh = design.options, design.with_errors, design.fresh
    facts = [("In the way", f"{each.limit}: {each.evidence}") for each in design.obstacles]
    if design.check.failures:
        facts.append(("Failing outages", _listed([result.outage for result in design.check.failures])))
    coarse = f", at a step of {errors.step_s:g} s" if errors.step_s > 0.01 else ""
    if errors.trials:
        outcome = f"all {errors.trials:,} trials pass"
        if errors.failed:
            outcome = f"{errors.failed:,} of {errors.trials:,} trials FAIL, in {_listed(errors.failed_outages)}"
        facts.append(
            ("With errors", f"{outcome}; least margin {errors.margin_hz:.3f} Hz ({error_text(options)}{coarse})")
        )
    if fresh.trials:
        new = f" and {fresh.new_outages:,} new outages" if fresh.new_outages else ""
        rate = f"{fresh.trials - fresh.failed:,} of {fresh.trials:,} pass ({fresh.pass_pct:.1f} %)"
        facts.append(("Fresh sample", f"{rate}, with new errors at each relay and bus{new}{coarse}"))
    need = f"the steady state alone needs {design.steady_state_need_mw:,.1f} MW of net relief"
    facts.append(("Mean load shed", f"{design.mean_shed_mw:,.1f} MW; {need}"))
    if design.conventional:
        facts.append(("Conventional scheme", _comparison(design, design.conventional)))
    return [*facts, *option_facts(options, design.check.grid)]


def error_text(options: DesignOptions) -> str:
    return (
        f"thresholds off by {options.threshold_error_hz:g} Hz, timers by {1000 * options.timer_error_s:g} ms, "
        f"DER by {options.der_error_pct:g} %"
    )


def option_facts(options: DesignOptions, grid: Grid) -> list[Fact]:
    limits = options.limits(grid)
    aim = "the least mean load shed" + (", weighted by bus cost" if options.bus_cost else "")
    if options.objective == "paper":
        aim = "the least worst case of the paper's objective (eq. 15)"
    if options.method == "aos":
        aim = "the paper's method: the mean of the Ideal settings for the largest outages"
    thresholds = (
        f"thresholds from {grid.nominal_hz - limits.first_drop_hz:g} Hz down, {limits.gap_hz:g} Hz or more apart"
    )
    if limits.fixed_thresholds_hz:
        thresholds = f"thresholds fixed at {', '.join(f'{hz:g}' for hz in limits.fixed_thresholds_hz)} Hz"
    slow = options.slowest_pickup_s > limits.pickup_s and options.method == "robust"
    pickup = f"{limits.pickup_s:g}{f' to {options.slowest_pickup_s:g}' if slow else ''} s"
    protected_mw = float((grid.sheddable_mw - options.available_mw(grid)).sum())
    parts = [f"up to {limits.stages} stages of {limits.stage_cap_pct:g} %", thresholds, f"pickup {pickup}"]
    parts += [f"{protected_mw:,.1f} MW protected"] * (protected_mw > 0)
    return [("Aim", f"{aim}; seed {options.seed}"), ("Limits", "; ".join(parts))]


def _comparison(design: Design, rival: Check) -> str:
    verdict = "passes" if rival.passed else f"fails {len(rival.failures):,} of {len(rival.results):,} outages"
    text = f"4 fast stages of 7.5 %: {verdict}, and sheds {mean_shed_mw(rival):,.1f} MW on average"
    if not (rival.passed and design.passed and mean_shed_mw(rival)):
        return text
    saving_pct = 100 * (1 - design.mean_shed_mw / mean_shed_mw(rival))
    return f"{text}; this design sheds {abs(saving_pct):.1f} % {'less' if saving_pct >= 0 else 'more'}"


def _listed(outages: Iterable[Outage]) -> str:
    labels = [label if len(label) <= 40 else f"{label[:37]}..." for label in map(outage_label, outages)]
    more = f" and {len(labels) - LISTED_OUTAGES:,} more" if len(labels) > LISTED_OUTAGES else ""
    return ", ".join(labels[:LISTED_OUTAGES]) + more


def design_files(design: Design, *, notes: Iterable[str] = (), facts: Iterable[Fact] = ()) -> dict[str, str]:
    """settings.csv, outages.csv and report.html."""
    report = check_files(design.check, title="UFLS design", notes=notes, facts=[*design_facts(design), *facts])
    return {"settings.csv": settings_csv(design.settings), **report}
