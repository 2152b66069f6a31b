"""A data frame as a LaTeX table."""

import re
import textwrap

import pandas as pd

from ufls_study.table_text import CAPTIONS, cell_text, heading

ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a row's closing \\, a bracket or a star would be read as its argument.
        "[": "{[}",
        "*": "{*}",
        "\n": " ",
        "\r": " ",
    }
)
HEADING_WIDTH, LONGEST_UNWRAPPED_TEXT = 11, 40
# Past this many columns, a table needs small type to fit a page.
MOST_COLUMNS = 6


def latex_table(frame: pd.DataFrame, name: str = "") -> str:
    """Write a `table` that needs only the booktabs package, with the caption and label of `name`.

    Text in the cells stays text.
    """
    columns = [str(column) for column in frame.columns]
    alignments = [_alignment(frame[column]) for column in frame.columns]
    rows = [[_cell(value, str(column)) for column, value in row.items()] for row in frame.to_dict("records")]
    caption, label = CAPTIONS.get(name, heading(name)).translate(ESCAPES), re.sub(r"[^A-Za-z0-9_]", "-", name)
    wide = len(columns) > MOST_COLUMNS or any(alignment.startswith("p") for alignment in alignments)
    lines = [
        r"\begin{table}",
        r"\centering" + (r"\scriptsize\setlength{\tabcolsep}{3pt}" if wide else ""),
        *([rf"\caption{{{caption}}}", rf"\label{{tab:{label}}}\smallskip"] if name else []),
        rf"\begin{{tabular}}{{{''.join(alignments)}}}",
        r"\toprule",
        " & ".join(map(_heading, columns, alignments)) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _alignment(column: "pd.Series[str]") -> str:
    if pd.api.types.is_numeric_dtype(column):
        return "r"
    return r"p{0.26\linewidth}" if any(len(str(text)) > LONGEST_UNWRAPPED_TEXT for text in column) else "l"


def _heading(column: str, alignment: str) -> str:
    """Stack a long heading, so that it does not widen its column."""
    lines = [line.translate(ESCAPES) for line in textwrap.wrap(heading(column), HEADING_WIDTH, break_long_words=False)]
    if len(lines) < 2 or alignment.startswith("p"):
        return " ".join(lines)
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _cell(value: object, column: str) -> str:
    if value is None or value != value:
        return "--"
    if isinstance(value, float):
        precise = column.endswith(("_hz", "_s", "objective", "bound")) or (column.endswith("_pu") and abs(value) < 2)
        return f"${value:z.{3 if precise else 2}f}$"
    return cell_text(value, column).translate(ESCAPES)
