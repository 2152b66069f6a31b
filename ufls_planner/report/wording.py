"""Small phrases and tables that the terminal and the pages share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

Fact = tuple[str, str]  # a label and its value


@dataclass(frozen=True)
class Table:
    """Formatted cells. Columns in `text_columns` align left, and the rest are numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    flagged_rows: Sequence[int] = ()


@dataclass(frozen=True)
class RunRecord:
    """The command that made a report, and its inputs with their checksums."""

    command: str
    inputs: Table


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def number(value: float, spec: str = ",.1f") -> str:
    """Format a value, with a dash for one that could not be simulated."""
    return format(value + 0.0, spec) if math.isfinite(value) else "-"


def shortened(names: Sequence[str], most: int = 4, joint: str = "+") -> str:
    """Join the first few names, and count the rest."""
    if len(names) <= most:
        return joint.join(names)
    return f"{joint.join(names[: most - 1])} and {len(names) - most + 1:,} more"
