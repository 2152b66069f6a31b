"""Small phrases that the terminal and the pages share."""

import math
from collections.abc import Sequence

Fact = tuple[str, str]  # a label and its value


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def number(value: float, spec: str = ",.1f") -> str:
    """A dash stands for a value that could not be simulated."""
    return format(value + 0.0, spec) if math.isfinite(value) else "-"


def shortened(names: Sequence[str], most: int = 4, joint: str = "+") -> str:
    """An outage on a large grid may hold a hundred units."""
    if len(names) <= most:
        return joint.join(names)
    return f"{joint.join(names[: most - 1])} and {len(names) - most + 1:,} more"
