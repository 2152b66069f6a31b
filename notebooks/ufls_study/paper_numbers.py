"""The numbers printed in the paper's Tables I-V. Only the calibration may use any as an input."""

import pandas as pd

METRICS = ("nadir_hz", "tls_pct", "df_ss_hz")
# The file under results/tables/ that reproduces each table.
TABLE_FILES = {"I": "validation", "II": "case1", "III": "case2", "IV": "case3", "V": "case4"}
CALIBRATION_ROW = ("II", "conventional")

_VALIDATION = {"without_ufls": (0.03, 0.13), "with_ufls": (0.02, 0.18)}
_CASES = {
    "II": {"ideal": (59.03, 25.96, 0.01), "aos": (59.02, 25.32, 0.30), "conventional": (59.02, 15.00, 0.59)},
    "III": {"ideal": (59.12, 26.98, 0.01), "aos": (59.11, 24.99, 0.10), "conventional": (59.07, 26.54, 0.59)},
    "IV": {"ideal": (58.95, 26.80, 0.01), "aos": (58.91, 21.46, 0.28), "conventional": (58.91, 33.88, 0.59)},
    "V": {"ideal": (59.12, 26.98, 0.01), "aos": (59.12, 24.99, 0.27), "conventional": (59.09, 26.54, 0.59)},
}


def paper_table(table: str) -> pd.DataFrame:
    """One table, by its Roman numeral, indexed by scenario or method."""
    rows, columns = (_VALIDATION, ("mae_hz", "max_hz")) if table == "I" else (_CASES[table], METRICS)
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=list(columns))


def implied_der_pct() -> float:
    """Return the share of load that DER covers, from the conventional rows of Tables II and III.

    Both end equally low, so the same stages trip. Table II gives their load over gross load, and III over net.
    """
    gross_pct, net_pct = (_CASES[table]["conventional"][METRICS.index("tls_pct")] for table in ("II", "III"))
    return 100 * (1 - gross_pct / net_pct)


def beside_paper(ours: pd.DataFrame, table: str) -> pd.DataFrame:
    """Our table, whose first column names the rows, with the paper's columns added for display."""
    return ours.join(paper_table(table).add_prefix("paper_"), on=ours.columns[0]).round(3)


def tolerance(metric: str) -> float:
    """How near a number must be to count as reproduced: 3 points of load, or 0.1 Hz."""
    return 3.0 if metric.endswith("_pct") else 0.1
