"""Checks of single values, shared by the records."""

import math
from collections.abc import Iterable
from numbers import Real

from ufls_core.errors import InputError, RecordError

# Far above any power in MW or per-unit value, and far below where products overflow.
LARGEST_MAGNITUDE = 1e12


def number_problem(
    value: object, *, above: float | None = None, at_least: float | None = None, at_most: float | None = None
) -> str | None:
    """Say what is wrong with a number, or None if nothing is."""
    if isinstance(value, bool) or not isinstance(value, Real) or value != value or value in (math.inf, -math.inf):
        return f"{value!r} is not a finite number; give a number"
    try:
        number = float(value)
    except OverflowError:  # a whole number of hundreds of digits
        number = math.inf
    if abs(number) > LARGEST_MAGNITUDE:
        return f"{number:g} is too large to be meant; check its unit"
    if above is not None and number <= above:
        return f"{number:g} is not allowed; give a value above {above:g}"
    if at_least is not None and number < at_least:
        return f"{number:g} is not allowed; give a value of at least {at_least:g}"
    if at_most is not None and number > at_most:
        return f"{number:g} is not allowed; give a value of at most {at_most:g}"
    return None


def require_number(name: str, value: object, **bounds: float) -> None:
    """Refuse an option that is not a finite number within `bounds` (see `number_problem`)."""
    if problem := number_problem(value, **bounds):
        raise InputError(f"{name}: {problem}")


def require_count(name: str, value: object, *, at_least: int = 1, at_most: int = 10**9) -> None:
    """Refuse an option that is not a whole number within the bounds."""
    require_number(name, value, at_least=at_least, at_most=at_most)
    if not hasattr(value, "__index__"):
        raise InputError(f"{name}: {value!r} is not a whole number")


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is none of `choices`."""
    choices = tuple(choices)
    if value not in choices:
        raise InputError(f"{name}: {value!r} is unknown; choose from {', '.join(choices)}")


def require_kind(name: str, value: object, kind: type) -> None:
    """Refuse an argument that is not the record asked for, such as a grid's name in the place of the grid."""
    if not isinstance(value, kind):
        maker = {"Grid": "load_grid", "Settings": "load_settings"}.get(kind.__name__, kind.__name__)
        raise InputError(f"{name}: a {type(value).__name__} is not a {kind.__name__}; make one with {maker}(...)")


def require_field(table: str, index: int, record: object, column: str, **bounds: float) -> None:
    """Refuse a record whose `column` is not a finite number within `bounds`."""
    if problem := number_problem(getattr(record, column), **bounds):
        raise RecordError(table, index, column, problem)


def require_unique_names(table: str, column: str, names: Iterable[str]) -> None:
    """Refuse an empty or repeated label."""
    seen: set[str] = set()
    for index, name in enumerate(names):
        if not isinstance(name, str) or not name:
            raise RecordError(table, index, column, f"{name!r} is not a name; give a text label")
        if name in seen:
            raise RecordError(table, index, column, f"{name!r} is a duplicate; give each its own name")
        seen.add(name)
