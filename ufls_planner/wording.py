"""Phrases that warnings, errors and reports share. Every layer of the planner may import this."""

import re
from collections.abc import Iterable

# Control characters but for tab and line feed, marks that reverse the text after them, and bytes that were not UTF-8.
UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def first_few(names: Iterable[object], most: int = 3, joint: str = ", ") -> str:
    """Return "a, b, c and 5 more". A single name past `most` is shown, since "and 1 more" would be no shorter."""
    texts = [str(name) for name in names]
    if len(texts) <= most + 1:
        return joint.join(texts)
    return f"{joint.join(texts[:most])} and {len(texts) - most:,} more"


def counted(count: int, thing: str, plural: str = "") -> str:
    """Return "1 unit", "2 units" or "2 buses". Give `plural` where adding -s or -es is wrong."""
    if count == 1:
        return f"1 {thing}"
    ending = "es" if thing.endswith(("s", "ch")) else "s"
    return f"{count:,} {plural or thing + ending}"


def shortened(text: str, most: int) -> str:
    """Return text of at most this length, ending in three dots if it was cut."""
    return text if len(text) <= most else f"{text[: most - 3]}..."


def printable(text: str) -> str:
    """Spell out the characters of a user's names that would act on a terminal or a page, as `\\x1b`."""
    return UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


def megawatts(power_mw: float) -> str:
    """Return a power as a sentence gives it: 1,234 MW, or 3.72 MW."""
    return f"{power_mw:,.0f} MW" if abs(power_mw) >= 100 else f"{power_mw + 0.0:.3g} MW"
