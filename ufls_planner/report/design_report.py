"""The JSON summary and the facts of a design."""

from collections.abc import Iterable

from ufls_core.records.grid import Grid
from ufls_core.records.outage import Outage, outage_label
from ufls_planner.checking.check import Check, mean_shed_mw
from ufls_planner.design.judge import ErrorTrials
from ufls_planner.design.robust import Design
from ufls_planner.records.design_options import DesignOptions
from ufls_planner.report.check_report import check_summary
from ufls_planner.report.wording import Fact

LISTED_OUTAGES = 5


def design_summary(design: Design) -> dict[str, object]:
    """Return the keys of `ufls check`, and those of the design."""
    rival = design.conventional
    return {
        **check_summary(design.check),
        "passed_with_errors": design.passed and design.with_errors.passed,
        "method": design.options.method,
        "objective": "paper" if design.options.method == "aos" else design.options.objective,
        "stages": len(design.settings.stages),
        "mean_shed_mw": design.mean_shed_mw,
        "steady_state_need_mw": design.steady_state_need_mw,
        "least_possible_shed_mw": design.least_possible_shed_mw,
        "model_error_cost_mw": design.model_error_cost_mw,
        "largest_imbalance_pct": design.largest_imbalance_pct,
        "relays": len(design.settings.relays),
        "armed_mw": sum(relay.shed_mw for relay in design.settings.relays),
        "with_errors": _trials_summary(design.with_errors),
        "fresh_sample": {**_trials_summary(design.fresh), "new_outages": design.fresh.new_outages},
        "conventional": rival
        and {
            "passed": rival.passed,
            "failed": len(rival.failures),
            "mean_shed_mw": mean_shed_mw(rival),
            "largest_imbalance_pct": design.conventional_imbalance_pct,
        },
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
    """Say what is in the way, how the setting bears errors, and how it compares."""
    options, errors, fresh = design.options, design.with_errors, design.fresh
    facts = [("In the way", f"{each.limit}: {each.evidence}") for each in design.obstacles]
    if design.check.failures:
        facts.append(("Failing outages", _listed([result.outage for result in design.check.failures])))
    coarse = f", at a time step of up to {1000 * errors.step_s:g} ms" if errors.step_s > 0.01 else ""
    if errors.trials:
        outcome = f"all {errors.trials:,} runs pass"
        if errors.failed:
            outcome = f"{errors.failed:,} of {errors.trials:,} runs FAIL, in {_listed(errors.failed_outages)}"
        facts.append(
            ("With errors", f"{outcome}; least margin {errors.margin_hz:.3f} Hz ({error_text(options)}{coarse})")
        )
    if fresh.trials:
        new = f", in {fresh.new_outages:,} outages that the design never saw" if fresh.new_outages else ""
        rate = f"{fresh.trials - fresh.failed:,} of {fresh.trials:,} runs pass ({fresh.pass_pct:.1f} %)"
        facts.append(("Random errors", f"{rate}, with another error within those sizes at each relay{new}"))
    where = " at the grid's own operating point" if design.points else ""
    least = f"no scheme that passes can shed less than {design.least_possible_shed_mw:,.1f} MW"
    facts.append(("Mean load shed", f"{design.mean_shed_mw:,.1f} MW{where}; {least}"))
    if (cost_mw := design.model_error_cost_mw) is not None:
        found = f"about {cost_mw:,.1f} MW of the mean load shed" if cost_mw else "no load that the search could save"
        facts.append(
            ("Cost of margins", f"allowing for errors in inertia, governor response and damping costs {found}")
        )
    if design.largest_imbalance_pct is not None:
        facts.append(("Largest loss borne", f"{design.largest_imbalance_pct:.1f} % of net load, without errors"))
    if design.conventional:
        facts.append(("Conventional scheme", _comparison(design, design.conventional)))
    return [*facts, *option_facts(options, design.check.grid)]


def error_text(options: DesignOptions) -> str:
    """Describe the errors that a design must bear."""
    return (
        f"thresholds off by {options.threshold_error_hz:g} Hz, timers by {1000 * options.timer_error_s:g} ms, "
        f"DER by {options.der_error_pct:g} %, inertia by {options.inertia_error_pct:g} %, governor response by "
        f"{options.response_error_pct:g} %, damping by {options.damping_error_pct:g} %"
    )


def option_facts(options: DesignOptions, grid: Grid) -> list[Fact]:
    """Say what the design aimed at, and within which limits."""
    limits = options.limits(grid)
    aim = "the least mean load shed" + (", weighted by bus cost" if options.bus_cost else "")
    if options.objective == "paper":
        aim = "the least worst case of a weighted sum of the dip, the load shed and the final deviation"
    if options.method == "aos":
        aim = "the mean of the settings that are best for each of the six largest outages"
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
    if options.feeders:
        parts.append(f"whole feeders, from a list of {len(options.feeders):,}")
    if block_mw := options.smallest_block_mw(grid):
        parts.append(f"no relay under {block_mw:g} MW")
    if options.min_armed_pct:
        parts.append(f"at least {options.min_armed_pct:g} % of load armed")
    return [("Designed for", aim), ("Design limits", "; ".join(parts))]


def _comparison(design: Design, rival: Check) -> str:
    verdict = "passes" if rival.passed else f"fails {len(rival.failures):,} of {len(rival.results):,} outages"
    text = f"4 fast stages of 7.5 %: {verdict}, and sheds {mean_shed_mw(rival):,.1f} MW on average"
    if design.conventional_imbalance_pct is not None:
        text += f"; it bears a loss of {design.conventional_imbalance_pct:.1f} %"
    if not (rival.passed and design.passed and mean_shed_mw(rival)):
        return text
    saving_pct = 100 * (1 - design.mean_shed_mw / mean_shed_mw(rival))
    return f"{text}; this design sheds {abs(saving_pct):.1f} % {'less' if saving_pct >= 0 else 'more'}"


def _listed(outages: Iterable[Outage]) -> str:
    labels = [label if len(label) <= 40 else f"{label[:37]}..." for label in map(outage_label, outages)]
    more = f" and {len(labels) - LISTED_OUTAGES:,} more" if len(labels) > LISTED_OUTAGES else ""
    return ", ".join(labels[:LISTED_OUTAGES]) + more
