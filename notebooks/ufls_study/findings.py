"""What a solved case shows, in sentences that are computed from it."""

from dataclasses import dataclass

from ufls_study.case_files import ExportedCase
from ufls_study.comparison import compare_table
from ufls_study.table_text import KEYS


@dataclass(frozen=True, repr=False)
class Text:
    """Markdown as a notebook shows it."""

    markdown: str

    def _repr_markdown_(self) -> str:
        return self.markdown

    def __repr__(self) -> str:
        return self.markdown


def findings(result: ExportedCase, paper_table: str | None = None) -> Text:
    """Sum up a case: the three methods, their replay, the gaps, and the agreement with one of the paper's tables."""
    stepped, replayed = (result.table(clock).set_index("method") for clock in ("paper", "replay"))
    scenarios, step_s, solves = result.case.scenarios, result.case.limits.step_s, result.solves
    points = [
        f"**{KEYS[str(method)]}** falls to {row['nadir_hz']:.2f} Hz, sheds up to {row['tls_net_pct']:.1f} % of the "
        f"net load, and ends up to {row['df_ss_hz']:.2f} Hz off ({replayed_hz:.2f} Hz in continuous time)."
        for (method, row), replayed_hz in zip(stepped.iterrows(), replayed["df_ss_hz"], strict=True)
    ]
    armed = sum(len(result.settings("ideal", scenario).relays) for scenario in scenarios)
    tripped = sum(len(result.run("ideal", scenario, "replay").trips) for scenario in scenarios)
    points += [
        f"The Ideal settings arm {armed} relays in all, for steps of {step_s:g} s. In continuous time, {tripped} trip.",
        f"The largest gap between a solve and its lower bound is {solves['gap_pct'].max():.1f} %. The bound is for "
        f"eq. 22, which shuts out up to {solves['relays_shut_out'].max()} relays whose first dip is too short.",
    ]
    if paper_table:
        near = compare_table(paper_table, stepped.reset_index())["within_tolerance"]
        points.append(f"{near.sum()} of the {len(near)} numbers of Table {paper_table} are within 0.1 Hz or 3 points.")
    return Text("\n".join(f"- {point}" for point in points))
