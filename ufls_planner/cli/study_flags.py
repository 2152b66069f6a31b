"""What `check` and `design` share: operating points, a second scheme, and the account of the result."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ufls_planner.cli.common_flags import InputPath, criteria_from, outages_from, settings_from
from ufls_planner.cli.terminal import Notes, Outcome, aligned

if TYPE_CHECKING:
    from ufls_core.records.grid import Grid
    from ufls_core.records.settings import Settings
    from ufls_planner.checking.outage_sets import OutageSet
    from ufls_planner.checking.study import Study
    from ufls_planner.records.criteria import Criteria
    from ufls_planner.records.interval import Interval
    from ufls_planner.report.wording import Fact, RunRecord

COMMITMENT_TEXT = {
    "fixed": "every unit stays on, with its full inertia, which flatters light load (see --commitment)",
    "scaled": "so are its rating and inertia, as when units stop at light load",
}


def add_study(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("operating points, and a second scheme")
    group.add_argument(
        "--profiles",
        metavar="FILE",
        type=InputPath,
        help="operating points that one scheme must all pass: a table of time (or a name), bus, load_mw and der_mw",
    )
    group.add_argument(
        "--commitment",
        choices=tuple(COMMITMENT_TEXT),
        help="at each point, every unit's output is scaled with the net load. fixed (default): all keep their "
        "rating and inertia; scaled: those are scaled too, as when units stop at light load",
    )
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="whether 01/06/2026 has the day or the month first")
    group.add_argument(
        "--against",
        metavar="SETTINGS",
        type=InputPath,
        help="a second scheme to show side by side; it does not change the verdict or the exit status",
    )


@dataclass(frozen=True)
class StudyInputs:
    """Everything that a study reads besides its own scheme, accepted before any long work starts."""

    options: Namespace
    grid: Grid
    criteria: Criteria
    outages: OutageSet
    points: tuple[Interval, ...]
    against: Settings | None
    record: RunRecord | None

    def checked(self, settings: Settings) -> Study:
        """Check a scheme at each operating point, or on the grid as given if there is none."""
        from ufls_planner.checking.check import check
        from ufls_planner.checking.study import as_study, check_points

        options, points = self.options, self.points
        how = {"criteria": self.criteria, "outage_model": options.outage_model, "jobs": options.jobs, "progress": True}
        if not points:
            return as_study(check(self.grid, settings, self.outages, **how))
        return check_points(self.grid, settings, points, self.outages, commitment=options.commitment, **how)


def study_inputs(options: Namespace, grid: Grid, notes: Notes) -> StudyInputs:
    """Read the inputs that `check` and `design` share. Also settles `options.commitment`."""
    from ufls_core.records.outage import imbalance_pct
    from ufls_planner.cli.run_record import run_record
    from ufls_planner.formats.profiles_file import read_profiles
    from ufls_planner.records.ties import tie_unit

    points: tuple[Interval, ...] = ()
    if options.profiles:
        points = read_profiles(
            options.profiles.path, grid, date_order=options.date_order, whole_grid=options.whole_grid
        )
    elif options.commitment or options.date_order:
        notes.messages.append("--commitment and --date-order are ignored without --profiles")
    options.commitment = options.commitment or "fixed"
    against = options.against and settings_from(options, options.against, grid)
    criteria, outages = criteria_from(options, grid), outages_from(options, grid)
    if (ties := tie_unit(grid)) and (ties_pct := imbalance_pct(grid, (ties.name,))) > options.max_imbalance + 1e-6:
        notes.messages.append(
            f"The ties alone bring {ties_pct:.1f} % of net load, which exceeds the imbalance limit of "
            f"{options.max_imbalance:g} %. Their loss is tried all the same, with none of the island's units."
        )
    return StudyInputs(options, grid, criteria, outages, points, against, run_record(options) if options.out else None)


def study_outcome(
    inputs: StudyInputs, study: Study, notes: Notes, *, title: str, facts: Sequence[Fact], reserve: bool = False
) -> Outcome:
    """Return the verdict, JSON and files of a study, with `--against` beside it.

    With `reserve`, it also finds the largest loss that the other scheme bears, as a design does for its own.
    """
    from ufls_planner.checking.reserve import largest_imbalance_pct
    from ufls_planner.report.cautions import cautions
    from ufls_planner.report.check_report import check_files, check_summary
    from ufls_planner.report.side_by_side import comparison_facts
    from ufls_planner.report.verdict import point_facts, verdict, verdict_facts

    options, summary = inputs.options, check_summary(study)
    facts = [*facts, *_given_facts(inputs)]
    against = None if inputs.against is None else inputs.checked(inputs.against)
    notes.messages += cautions(study)
    shown = [("Grid", study.grid.name), *facts, *point_facts(study), *verdict_facts(study)]
    if against:
        other, name = {"settings": str(options.against), **check_summary(against)}, scheme_name(options.against)
        if reserve:
            borne_pct = min(largest_imbalance_pct(each, jobs=options.jobs) for each in against.checks.values())
            other["largest_imbalance_pct"] = borne_pct
            name += f"; it bears a loss of {borne_pct:.1f} %"
        summary["against"] = other
        facts.append(("Compared with", name))
        shown += [facts[-1], *comparison_facts(study, against)]
    files = {}
    if options.out:
        title = f"Under-frequency load shedding (UFLS) {title}"
        files = check_files(
            study, title=title, notes=notes.messages, facts=facts, against=against, record=inputs.record
        )
    return Outcome(summary, [verdict(study), *aligned(shown)], files, study.passed)


def scheme_name(source: InputPath) -> str:
    """Return a file's name, or a preset's name and source."""
    from ufls_planner.records.presets import PRESETS

    preset = PRESETS.get(source.lower())
    return f"{source}: {preset.source}" if preset else source.path.name


def _given_facts(inputs: StudyInputs) -> list[Fact]:
    from ufls_planner.report.grid_facts import tie_facts

    options = inputs.options
    facts = [("Imbalance limit", f"{options.max_imbalance:g} % of net load"), *tie_facts(inputs.grid)]
    if inputs.points:
        dispatch = f"each unit's output is scaled with the net load; {COMMITMENT_TEXT[options.commitment]}"
        facts.append(("Operating points", f"{options.profiles.path.name}: {dispatch}"))
    return facts
