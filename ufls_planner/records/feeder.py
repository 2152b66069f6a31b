"""A feeder: the smallest part of a bus's load that one breaker can disconnect."""

from collections.abc import Sequence
from dataclasses import dataclass

from ufls_core.errors import InputError, RecordError
from ufls_core.records.grid import Grid
from ufls_core.records.require import number_problem
from ufls_core.records.settings import ROUNDING_MW, require_der_fits


@dataclass(frozen=True)
class Feeder:
    """A part of a bus's load that one breaker disconnects whole.

    Attributes:
        name: Its label, which is unique at its bus.
        bus: The bus that feeds it.
        load_mw: Its gross load.
        der_mw: The output of the DER on it. None stands for its share of the bus's.
        protected: Whether it must never be shed.
    """

    name: str
    bus: str
    load_mw: float
    der_mw: float | None = None
    protected: bool = False

    def __post_init__(self) -> None:
        for column, label in (("feeder", self.name), ("bus", self.bus)):
            if not isinstance(label, str) or not label:
                raise InputError(f"{column}: {label!r} is not a name; give a text label")
        for column, value in (("load_mw", self.load_mw), ("der_mw", 0 if self.der_mw is None else self.der_mw)):
            if problem := number_problem(value, at_least=0):
                raise InputError(f"feeder {self.name!r}, {column}: {problem}")
        if self.protected not in (True, False):
            raise InputError(f"feeder {self.name!r}, protected: {self.protected!r} is not True or False")


def require_feeders_fit(feeders: Sequence[Feeder], grid: Grid) -> None:
    """Refuse feeders at an unknown bus, with one name twice at a bus, or with more load or DER than their bus has.

    The unprotected ones must also fit the bus's sheddable load, so that any choice of them is a valid scheme.
    """
    seen: set[tuple[str, str]] = set()
    for index, feeder in enumerate(feeders):
        if feeder.bus not in grid.bus_index:
            problem = f"bus {feeder.bus!r} is not in {grid.name}; use one of its bus names"
            raise RecordError("feeders", index, "bus", problem)
        if (feeder.bus, feeder.name) in seen:
            problem = f"feeder {feeder.name!r} at bus {feeder.bus!r} is a duplicate; merge or rename one"
            raise RecordError("feeders", index, "feeder", problem)
        seen.add((feeder.bus, feeder.name))
    numbered = list(enumerate(feeders))
    _require_within(grid, numbered, [max(bus.load_mw, 0) for bus in grid.buses], "load")
    unprotected = [(index, feeder) for index, feeder in numbered if not feeder.protected]
    _require_within(grid, unprotected, grid.sheddable_mw.tolist(), "sheddable load")
    require_der_fits("feeders", [(feeder.bus, feeder.load_mw, feeder.der_mw) for feeder in feeders], grid)


def _require_within(grid: Grid, numbered: list[tuple[int, Feeder]], most_mw: list[float], what: str) -> None:
    left_mw = dict(zip(grid.bus_index, most_mw, strict=True))
    for index, feeder in numbered:
        left_mw[feeder.bus] -= feeder.load_mw - ROUNDING_MW
        if left_mw[feeder.bus] < 0:
            total_mw = sum(other.load_mw for _, other in numbered if other.bus == feeder.bus)
            which = "feeders" if what == "load" else "unprotected feeders"
            advice = "" if what == "load" else ", or mark some as protected"
            problem = (
                f"the {which} at bus {feeder.bus!r} carry {total_mw:g} MW, more than its {what} of "
                f"{most_mw[grid.bus_index[feeder.bus]]:g} MW; give their load at the grid's operating point{advice}"
            )
            raise RecordError("feeders", index, "load_mw", problem)
