"""A data frame as a booktabs table."""

import pandas as pd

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
HEADINGS = {
    "nadir_hz": "Nadir (Hz)",
    "tls_pct": r"TLS (\%)",
    "tls_net_pct": r"TLS (\% of net load)",
    "df_ss_hz": r"$\Delta f_\mathrm{ss}$ (Hz)",
    "mae_hz": "Mean error (Hz)",
    "max_hz": "Largest error (Hz)",
}
UNITS = {"hz": "Hz", "pct": r"\%", "mw": "MW", "s": "s", "pu": "pu"}
METHODS = {"aos": "AOS", "ideal": "Ideal", "conventional": "Conventional", "robust": "Robust"}
LONGEST_UNWRAPPED_TEXT = 40


def latex_table(frame: pd.DataFrame) -> str:
    """A `tabular` that needs only the booktabs package. Text in the cells stays text."""
    rows = [[_cell(value, str(name)) for name, value in row.items()] for row in frame.to_dict("records")]
    lines = [
        rf"\begin{{tabular}}{{{''.join(_alignment(frame[name]) for name in frame.columns)}}}",
        r"\toprule",
        " & ".join(_heading(str(name)) for name in frame.columns) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _alignment(column: "pd.Series[str]") -> str:
    if pd.api.types.is_numeric_dtype(column):
        return "r"
    return r"p{0.3\linewidth}" if any(len(str(text)) > LONGEST_UNWRAPPED_TEXT for text in column) else "l"


def _heading(column: str) -> str:
    if column in HEADINGS:
        return HEADINGS[column]
    quantity, _, suffix = column.rpartition("_")
    words, unit = (quantity, f" ({UNITS[suffix]})") if quantity and suffix in UNITS else (column, "")
    return (words[:1].upper() + words[1:]).replace("_", " ").translate(ESCAPES) + unit


def _cell(value: object, column: str) -> str:
    if value is None or value != value:
        return "--"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"${value:z.{2 if column.endswith(('_pct', '_mw')) else 3}f}$"
    return (METHODS.get(str(value), str(value)) if column == "method" else str(value)).translate(ESCAPES)
