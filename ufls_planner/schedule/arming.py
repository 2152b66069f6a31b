"""Which of a scheme's relays to arm in one interval. Their thresholds, timers and feeders stay."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ufls_core.records.settings import Settings
from ufls_planner.design.candidates import Drafts
from ufls_planner.design.evolution import assess, overall_cost
from ufls_planner.design.judge import Verdict, judged
from ufls_planner.design.pieces import Job, Runner
from ufls_planner.design.problem import Problem

Armed = NDArray[np.bool_]  # one for each relay of the day's scheme
MOST_CHANGED = 1 / 6  # of the relays: at one handover, and blocked at one time
WORTH_A_CHANGE = 0.02  # the share of the cost that a change must save
ASSESSED = 4


def armed_next(problem: Problem, scheme: Settings, before: Armed, runner: Runner) -> tuple[Armed, Verdict]:
    """Keep the relays that are armed, unless they fail or a small change sheds clearly less.

    The problem has one point. Arming every relay is always a choice, so the day never sheds more than that would.
    """
    whole, every = Drafts.of(problem, scheme), np.ones(len(scheme.relays), dtype=bool)
    masks = np.array([before, every, *_small_changes(problem, whole, before)])
    tiled = whole[[0] * len(masks)]
    drafts = replace(tiled, shed_mw=tiled.shed_mw * masks)
    margin_hz, cost = runner.simulate(problem, [Job(drafts, problem.trials([0]))], problem.steering_step_s)[0]
    total = overall_cost(problem, cost)
    priced = total * np.where((masks == before).all(axis=1), 1, 1 + WORTH_A_CHANGE)
    passing = np.flatnonzero((margin_hz.min(axis=1) > 0) & (total <= total[1]) & (masks != every).any(axis=1))
    hopeful = [index for index in passing[np.argsort(priced[passing], kind="stable")] if priced[index] < priced[1]]
    kept = [0] if 0 in hopeful[ASSESSED:] else []
    for index in [*hopeful[:ASSESSED], *kept]:
        if not assess(problem, [drafts[[index]]], runner)[0].shortfall_hz:
            verdict = judged(problem, Settings(tuple(compress(scheme.relays, masks[index]))), runner)
            if verdict.passed:
                return masks[index], verdict
    return every, judged(problem, scheme, runner)


def _small_changes(problem: Problem, whole: Drafts, before: Armed) -> list[Armed]:
    """Block a few more relays of one stage, or arm a few again. Those with the most DER are blocked first."""
    most, shed_mw = int(MOST_CHANGED * len(before)), whole.shed_mw[0]
    order = np.lexsort((-shed_mw, -whole.der_share[0] * problem.der_mw[0, whole.bus] / shed_mw))
    changed = []
    for stage in np.unique(whole.stage):
        members = order[whole.stage[order] == stage]
        for picks in (members[before[members]], members[~before[members]][::-1]):
            for count in {min(len(picks), max(1, most // part)) for part in (1, 2, 4, 8)} - {0}:
                changed.append(before.copy())
                changed[-1][picks[:count]] ^= True
    least_mw = problem.options.min_armed_pct / 100 * problem.points[0].load_mw
    now_mw = shed_mw * problem.load_ratio[0, whole.bus]
    return [mask for mask in changed if (~mask).sum() <= most and now_mw @ mask >= least_mw]
