"""What a plan must meet besides the criteria: the options and the programme's rules. Nothing is simulated."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ufls_core.records.grid import Floats, Indices
from ufls_core.records.settings import ROUNDING_MW
from ufls_planner.design.revision.moves import Moves, Plan

TOLERANCE_PCT = 1e-6


class Requirements:
    """Measures by how much plans miss each requirement, in percent of load, so that a search can close in on them.

    Today's scheme need not be within the stage count or the stage cap. A plan only may not exceed them further.
    """

    def __init__(self, moves: Moves) -> None:
        problem = moves.problem
        self._moves = moves
        setting, shed_mw = moves.layouts([()])
        stage_mw = _totals(setting, shed_mw, len(moves.stage_settings))
        self._most_stages = max(problem.limits.stages, int(np.count_nonzero(stage_mw)))
        self._stage_cap_mw = max(problem.stage_cap_mw, stage_mw.max())

        buses, self._bus = np.unique_inverse(moves.bus)
        rounding_mw = ROUNDING_MW * np.bincount(self._bus)
        self._unprotected_mw = problem.options.available_mw(problem.grid)[buses] + rounding_mw
        self._bus_room_mw = np.maximum(self._unprotected_mw - rounding_mw, _totals(self._bus, shed_mw, len(buses))[0])

    def possible(self, plans: Sequence[Plan]) -> list[Plan]:
        """Keep the plans that change every relay that must change, and arm no load that a bus does not have."""
        if self._moves.must_change:
            must_change = set(self._moves.must_change)
            plans = [plan for plan in plans if must_change <= {self._moves.moves[number].place for number in plan}]
        bus_mw = _totals(self._bus, self._moves.layouts(plans).shed_mw, len(self._bus_room_mw))
        return list(compress(plans, (bus_mw <= self._bus_room_mw + ROUNDING_MW).all(axis=1)))

    def are_met(self, plan: Plan) -> bool:
        return bool(self.possible([plan])) and not (self.option_excess([plan])[0] or self.rule_excess([plan])[0])

    def missed_options(self, plans: Sequence[Plan]) -> dict[str, Floats]:
        """Return how far each plan is from each option, by the option's name. It is 0 where the option is met."""
        problem = self._moves.problem
        setting, shed_mw = self._moves.layouts(plans)
        stage_mw = _totals(setting, shed_mw, len(self._moves.stage_settings))
        bus_mw = _totals(self._bus, shed_mw, len(self._bus_room_mw))
        missed_mw = {
            "protected load": (bus_mw - self._unprotected_mw).clip(0).sum(axis=1),
            "the least armed load": problem.min_armed_mw - shed_mw.sum(axis=1),
            "stage cap": (stage_mw - self._stage_cap_mw).clip(0).sum(axis=1),
            # The load of the smallest stages, which are too many.
            "stage count": np.sort(stage_mw, axis=1)[:, : -self._most_stages].sum(axis=1),
        }
        missed_pct = {name: 100 * mw / problem.grid.load_mw for name, mw in missed_mw.items()}
        return {name: np.where(pct > TOLERANCE_PCT, pct, 0) for name, pct in missed_pct.items()}

    def option_excess(self, plans: Sequence[Plan]) -> Floats:
        return np.asarray(np.sum(list(self.missed_options(plans).values()), axis=0))

    def rule_excess(self, plans: Sequence[Plan]) -> Floats:
        """Return how far each plan's values lie outside the rules' bands, added up. It is 0 if all are met."""
        problem = self._moves.problem
        excess = np.zeros(len(plans))
        if problem.rules:
            for index, plan in enumerate(plans):
                for rule in problem.broken_rules(self._moves.settings(plan)):
                    excess[index] += 1.0 if rule.value is None else rule.limit.excess(rule.value)
        return excess


def _totals(group: Indices, shed_mw: Floats, groups: int) -> Floats:
    """Add up amounts (plans, places) into (plans, groups). `group` is of that shape too, or (places,)."""
    cell = group + groups * np.arange(len(shed_mw))[:, None]
    return np.bincount(cell.ravel(), shed_mw.ravel(), groups * len(shed_mw)).reshape(len(shed_mw), groups).astype(float)
