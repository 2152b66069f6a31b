"""One scheme at several operating points, and two schemes side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ufls_core.errors import InputError
from ufls_core.records.grid import Grid
from ufls_core.records.outage import OutageLike, OutageModel
from ufls_core.records.require import require_kind
from ufls_core.records.settings import Settings
from ufls_planner.checking.check import Check, OutageResult, as_outage_set, check
from ufls_planner.checking.outage_sets import OutageSet
from ufls_planner.checking.scaling import scale_settings
from ufls_planner.records.criteria import Criteria
from ufls_planner.records.interval import Commitment, Interval


@dataclass(frozen=True, eq=False)
class Study:
    """The verdict on one scheme at several operating points.

    Attributes:
        grid: The grid as given.
        settings: The scheme, in MW for that grid's load.
        checks: The check at each operating point, by the point's name.
    """

    grid: Grid
    settings: Settings = field(repr=False)
    checks: Mapping[str, Check]

    @property
    def passed(self) -> bool:
        """Whether the scheme passes at every point."""
        return all(each.passed for each in self.checks.values())

    @property
    def has_points(self) -> bool:
        """Whether it is more than one check of the grid as given, whose name is empty."""
        return any(self.checks)


@dataclass(frozen=True)
class Pair:
    """One outage under two schemes.

    Attributes:
        point: The operating point's name, which is empty for the grid as given.
        result: What happens under the first scheme.
        against: What happens under the other.
    """

    point: str
    result: OutageResult
    against: OutageResult


def check_points(
    grid: Grid,
    settings: Settings,
    points: Sequence[Interval],
    outages: OutageSet | Sequence[OutageLike] | None = None,
    *,
    commitment: Commitment = "fixed",
    criteria: Criteria | None = None,
    outage_model: OutageModel = "removed",
    jobs: int | None = None,
    progress: bool = False,
) -> Study:
    """Check one scheme at each operating point. A relay sheds the same share of its bus at each.

    Every unit keeps its share of the net load, so one set of outages serves all the points.

    Args:
        grid: The grid as given.
        settings: The scheme, in MW for that grid's load.
        points: The load and DER of each operating point, as `read_profiles` returns them.
        outages: As for `check`.
        commitment: How the units follow the load; see `Interval.applied_to`.
        criteria: As for `check`.
        outage_model: As for `check`.
        jobs: As for `check`.
        progress: As for `check`.

    Returns:
        A check for each point.

    Raises:
        InputError: If there is no point, or two have one name.
    """
    require_kind("grid", grid, Grid)
    require_kind("settings", settings, Settings)
    for point in points:
        require_kind("points", point, Interval)
    grids = {point.time: point.applied_to(grid, commitment) for point in points}
    if not 0 < len(grids) == len(points):
        raise InputError("points: give at least one operating point, and each its own name")
    outage_set = as_outage_set(grid, outages)
    checks = {
        name: check(
            at_point,
            scale_settings(settings, grid, at_point),
            outage_set,
            criteria=criteria,
            outage_model=outage_model,
            jobs=jobs,
            progress=progress,
        )
        for name, at_point in grids.items()
    }
    return Study(grid, settings, checks)


def compare_checks(result: Check | Study, against: Check | Study) -> tuple[Pair, ...]:
    """Set two schemes side by side, outage by outage.

    Args:
        result: The check, or the study, of one scheme.
        against: That of the other.

    Returns:
        A pair of results for each operating point and outage.

    Raises:
        InputError: If the two were not checked in the same way.
    """
    ours = as_study(result)
    theirs = as_study(against)
    if _conditions(ours) != _conditions(theirs):
        raise InputError("the two checks differ in grid, operating points, outages or criteria; check both alike")
    return tuple(
        Pair(point, our_result, their_result)
        for point, each in ours.checks.items()
        for our_result, their_result in zip(each.results, theirs.checks[point].results, strict=True)
    )


def as_study(result: Check | Study) -> Study:
    """Return a study as it is, and a check as a study of the grid as given."""
    if isinstance(result, Study):
        return result
    require_kind("check", result, Check)
    return Study(result.grid, result.settings, {"": result})


def _conditions(study: Study) -> dict[str, object]:
    return {
        point: (each.grid, each.criteria, each.outage_model, [result.outage for result in each.results])
        for point, each in study.checks.items()
    }
