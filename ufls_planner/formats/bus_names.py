"""Find the bus that a row refers to: by its number, by its name in the case, or by its substation."""

from collections import defaultdict

from ufls_core.records.grid import Bus, Grid
from ufls_planner.formats.spelling import KnownNames, heading, without_footnote_mark
from ufls_planner.formats.tables.cells import Row
from ufls_planner.formats.tables.columns import words_of
from ufls_planner.wording import first_few


class BusFinder:
    """Gives the bus of each row of a table. Without a grid, a row's text is taken as it stands."""

    def __init__(self, grid: Grid | None) -> None:
        self._buses = {bus.name: bus for bus in grid.buses} if grid else {}
        self._numbers = KnownNames(self._buses)
        self._by_label: dict[str, list[Bus]] = defaultdict(list)
        self._by_substation: dict[str, list[Bus]] = defaultdict(list)
        for bus in self._buses.values():
            if bus.label:
                self._by_label[_key(bus.label)].append(bus)
            if bus.substation and bus.load_mw > 0:
                self._by_substation[_key(bus.substation)].append(bus)

    def bus_of(self, row: Row) -> str:
        """Return the `Bus.name` that the row means. If it means none, its text, for its record to refuse."""
        text = row.label("bus")
        for spelling in (text, without_footnote_mark(text)):
            found = self._find(spelling, row)
            if len(found) > 1:
                numbers = first_few((bus.name for bus in found), 8)
                raise row.error("bus", f"{text!r} fits the buses {numbers}; give the number of the one that is meant")
            if found:
                return found[0].name
        return text

    def other_bus_named(self, row: Row, bus: str) -> str | None:
        """Return the bus that has the row's bus name, if that is not `bus`: the case may have been renumbered."""
        if row.is_empty("bus_name"):
            return None
        named = [each.name for each in self._by_label.get(_key(row.label("bus_name")), ())]
        return named[0] if named and bus not in named else None

    def _find(self, text: str, row: Row) -> list[Bus]:
        number = self._numbers.find(text)
        by_number = [self._buses[number]] if number in self._buses else []
        by_name = self._by_label.get(_key(text)) or self._by_substation.get(_key(text), [])
        # Some cases give their buses names that are numbers, and not their own.
        if by_name and "name" in words_of(row.table.found["bus"].shown):
            return by_name
        return by_number or by_name


def _key(name: str) -> str:
    """Return a name without letter case or spaces: PSS/E pads names, and people do not."""
    return heading("".join(name.split()))
