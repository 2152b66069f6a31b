"""Work out which known column each heading of a table stands for, and in what unit."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ufls_core.errors import InputError
from ufls_planner.formats.spelling import heading, is_blank, likely_meant, number_and_unit, truth
from ufls_planner.formats.vocabulary import (
    FEEDER_DER_HINTS,
    FILLER_WORDS,
    PERCENT_OF_BUS,
    SWITCHES,
    UNIT_WORDS,
    UNITS_OF,
    WORDS,
    Words,
)

# How well a heading fits a column. The best one is read, and a tie is asked about.
OWN_NAME, OWN_STEM, OTHER_NAME, AS_PERCENT, NO_UNIT = 0, 1, 2, 100, 101
# No default that moves a result stands in for these, so a heading that resembles one does no harm.
NEVER_MISSED = ("stage", "feeder", "substation", "total_s")


class Column(NamedTuple):
    """Where a known column stands, its heading as messages show it, and the unit of its cells ("" if none)."""

    place: int
    shown: str
    unit: str


def own_unit(column: str) -> str:
    """Return the unit that ends a known column's name, or "" if none does."""
    ending = column.rpartition("_")[2]
    return ending if ending in UNITS_OF else ""


def words_of(text: object) -> list[str]:
    """Split a heading into words, with each unit in one spelling: `DelayMsec` gives delay and ms."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub(r"kW|\b[kK] W\b", " kw", str(text))).replace("%", " pct ")
    return [UNIT_WORDS.get(word, word) for word in heading(spaced).split("_") if word]


def named_columns(cells: Sequence[Any], known: Sequence[str]) -> set[str]:
    """Return the known columns that a row would name if it were the header."""
    return {best[1] for cell in cells if (best := _best_fit(str(cell), tuple(known)))}


def find_columns(
    where: str, header: Sequence[Any], body: Sequence[Sequence[Any]], required: Sequence[str], known: Sequence[str]
) -> tuple[dict[str, Column], list[str]]:
    """Return the known columns that the header has, and the headings to ignore. Rows are as wide as the header.

    A heading is refused, not ignored, if it may hold a value for which a default would otherwise stand in.
    """
    fits: dict[str, list[tuple[int, int, str]]] = {}
    for place, cell in enumerate(header):
        if best := _best_fit(str(cell), (*known, *SWITCHES)):
            rank, name, unit = best
            # A status of which no value is a yes or a no, such as "approved", switches nothing.
            if name not in SWITCHES or any(truth(row[place]) is not None for row in body):
                fits.setdefault(name, []).append((rank, place, unit))
    columns = {}
    for name, rivals in fits.items():
        (rank, place, unit), *others = sorted(rivals)
        shown = name if rank == OWN_NAME else _shown(header[place])
        if others and (others[0][0] == rank or name in SWITCHES):
            if others[0][0] == OWN_NAME:
                raise InputError(f"{where}, column {name}: the column appears twice; remove one")
            raise InputError(
                f"{where}, columns {shown} and {_shown(header[others[0][1]])}: either could be {name}; keep only one"
            )
        if rank == NO_UNIT:
            unit = _unit_in_cells(f"{where}, column {shown}", name, [row[place] for row in body])
        columns[name] = Column(place, shown, unit)
    taken = {column.place for column in columns.values()}
    unknown = [place for place, cell in enumerate(header) if place not in taken and words_of(cell)]
    for place in unknown:
        _require_no_setting(where, header[place], place, body, columns, required, known)
    if missing := [name for name in required if name not in columns]:
        raise InputError(
            f"{where}, column {', '.join(missing)}: missing; add it (the table needs {', '.join(required)})"
        )
    return columns, [_shown(header[place]) for place in unknown]


def _shown(cell: object) -> str:
    return " ".join(str(cell).split())[:60]


@lru_cache(maxsize=4096)
def _best_fit(text: str, known: tuple[str, ...]) -> tuple[int, str, str] | None:
    """Return the rank, column and unit of the known column that a heading fits best."""
    if heading(text) in known and "%" not in text:
        return OWN_NAME, heading(text), own_unit(heading(text))
    words = words_of(text)
    units = {word for word in words if word in UNIT_WORDS}
    if len(units) > 1 or not words:
        return None
    unit = units.pop() if units else ""
    stem = "".join(word for word in words if word != unit and word not in FILLER_WORDS) or "-"
    ranked = [(rank, name) for name in known if (rank := _rank(name, stem, unit)) is not None]
    if not ranked:
        return None
    rank, name = min(ranked, key=lambda fit: fit[0])
    return rank, name, unit or (own_unit(name) if rank != NO_UNIT else "")


def _rank(name: str, stem: str, unit: str) -> int | None:
    own = own_unit(name)
    names = [name.removesuffix(f"_{own}").replace("_", ""), *WORDS.get(name, Words()).names.split()]
    if name == "shed_mw" and unit == "pct":
        return AS_PERCENT if stem in PERCENT_OF_BUS else None
    if stem not in names or (stem == "-" and not unit):
        return None
    if not own:  # of two labels, such as a bus's number and its name, the earlier in the list serves
        return None if unit else OWN_STEM + names.index(stem)
    if unit in UNITS_OF[own] or (not unit and name == "threshold_hz" and stem != "pickup"):
        return OWN_STEM if stem == names[0] else OTHER_NAME
    if unit or own not in ("s", "mw") or stem in ("armed", "total"):
        return None
    return NO_UNIT


def _unit_in_cells(where: str, name: str, cells: Sequence[Any]) -> str:
    """Return the one unit that follows every number of a column whose heading has none."""
    allowed = UNITS_OF[own_unit(name)]
    found = {number_and_unit(cell)[1] for cell in cells if not is_blank(cell)}
    if len(found) == 1 and found <= set(allowed):
        return found.pop()
    choices = " or ".join(f"{name.rpartition('_')[0]}_{unit}" for unit in allowed)
    raise InputError(f"{where}: the heading gives no unit; rename it {choices}, whichever is true")


def _require_no_setting(
    where: str,
    title: object,
    place: int,
    body: Sequence[Sequence[Any]],
    columns: dict[str, Column],
    required: Sequence[str],
    known: Sequence[str],
) -> None:
    """Refuse an unknown column that looks like a known one which is absent, or empty where this one is not."""
    words = set(words_of(title))
    absent = [name for name in known if name not in columns]
    if "pct" in words and "shed_mw" in absent:
        raise InputError(
            f"{where}, column {_shown(title)}: a percentage of what? Name it '% of bus load' if it is that, "
            "or give shed_mw"
        )
    meant = likely_meant(heading(title), [name for name in absent if name in required or name not in NEVER_MISSED])
    for name in () if meant else (*known, *SWITCHES):
        hints = set(WORDS.get(name, Words()).hints.split())
        if name in required and name in absent:
            hints |= set(UNITS_OF.get(own_unit(name), ()))
        if name == "der_mw" and "feeder" in known:
            hints |= set(FEEDER_DER_HINTS)
        if any(words >= set(hint.split("+")) for hint in hints):
            unfilled = (row for row in body if name not in columns or is_blank(row[columns[name].place]))
            if any(_could_be(name, row[place]) for row in unfilled):
                meant = name
                break
    if meant:
        raise InputError(
            f"{where}, column {_shown(title)}: this column is unknown, and looks like {meant}, which is "
            f"{'empty in some rows' if meant in columns else 'missing'}; "
            f"rename it {meant} (check its unit and meaning) or remove it"
        )


def _could_be(name: str, cell: object) -> bool:
    """Say whether a cell could be a value of the column that differs from its default."""
    if name in SWITCHES:
        return truth(cell) is (name == "disabled")
    if name == "protected":
        return not is_blank(cell)
    return bool(re.match(r"\s*[-+<>~=]?\s*[.,]?\d+([.,]\d+)*(?![\d:/.,-])", str(cell)))
