"""What a solved case shows, in sentences that are computed from it."""

from collections.abc import Mapping
from dataclasses import dataclass

from ufls_planner.wording import counted
from ufls_study.case_files import METHODS, ExportedCase
from ufls_study.comparison import NOT_COMPARED, compare_table
from ufls_study.parameters import changes_sentence
from ufls_study.table_text import KEYS


@dataclass(frozen=True, repr=False)
class Text:
    """Markdown as a notebook shows it."""

    markdown: str

    def _repr_markdown_(self) -> str:
        return self.markdown

    def __repr__(self) -> str:
        return self.markdown


def bullets(points: list[str]) -> Text:
    """Show sentences as a list."""
    return Text("\n".join(f"- {point}" for point in points))


def findings(result: ExportedCase, paper_table: str | None = None) -> Text:
    """Sum up a case. If it has the default parameters, say how far AOS is from one of the paper's tables."""
    points = case_findings(result)
    if result.case.changes:
        points += [f"`{changes_sentence(result.case.changes)}`", NOT_COMPARED]
    elif paper_table:
        numbers = compare_table(paper_table, result.table())
        error = numbers[numbers["row"] == "aos"].set_index("metric")["error"]
        points.append(
            f"AOS differs from the paper's Table {paper_table} by {error['nadir_hz']:+z.2f} Hz in nadir, "
            f"{error['tls_pct']:+z.1f} points in load shed and {error['df_ss_hz']:+z.2f} Hz in final deviation."
        )
    return bullets(points)


def case_findings(result: ExportedCase, names: Mapping[str, str] = KEYS) -> list[str]:
    """Say how each method does, what is left of it in continuous time, and how well the solves are bounded."""
    stepped = result.table("paper").set_index("method")
    replayed = result.table("replay").set_index("method")
    points = []
    for method in METHODS:
        row = stepped.loc[method]
        points.append(
            f"**{names[method]}** falls to {row['nadir_hz']:.2f} Hz, sheds up to {row['tls_net_pct']:.1f} % of the "
            f"net load, and ends up to {row['df_ss_hz']:.2f} Hz off "
            f"({replayed['df_ss_hz'][method]:.2f} Hz in continuous time)."
        )
    scenarios = result.case.scenarios
    armed = sum(len(result.settings("ideal", scenario).relays) for scenario in scenarios)
    tripped = sum(len(result.run("ideal", scenario, "replay").trips) for scenario in scenarios)
    points.append(
        f"The Ideal settings arm {counted(armed, 'relay')} in all, for steps of {result.case.limits.step_s:g} s. "
        f"In continuous time, {counted(tripped, 'relay trips', 'relays trip')}."
    )
    gap = f"The largest gap between a solve and its lower bound is {result.solves['gap_pct'].max():.1f} %."
    if excluded := result.solves["relays_shut_out"].max():
        gap += f" The bound is for eq. 22, which excludes up to {counted(excluded, 'relay')} for too short a first dip."
    points.append(gap)
    return points
