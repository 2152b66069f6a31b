"""The substations of a PSS/E power-flow file of revision 34 or later: their names, and their open switches.

Their switches are not modelled, so nothing in this section refuses a file.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

from ufls_planner.formats.psse.raw_records import RawLine, unquoted

# The fields of a substation's first line, of a node and of a switching device, as far as they are read.
FIRST_LINE = ("IS", "NAME")
NODE = ("NI", "NAME", "I", "STATUS")
SWITCH = ("NI", "NJ", "CKT", "NAME", "TYPE", "STATUS")


class Substation(NamedTuple):
    name: str
    buses: set[str]
    opened_buses: set[str]  # those with an open switch, or with a node out of service


def read_substations(lines: Iterable[RawLine], buses: Container[str]) -> Iterator[Substation]:
    """Yield the substations in the lines that follow the induction machines.

    Each is three lists that end with a 0: its first line and nodes, its switches, and its terminals. They are known
    by their form, so that sections which a later revision puts before them do no harm.
    """
    lists = _lists(lines)
    for first, *node_lines in filter(None, lists):
        nodes = [_named(NODE, line) for line in node_lines]
        bus_of = {node["NI"]: node["I"] for node in nodes if node.get("I", "") in buses}
        if not (first.fields[0].isdecimal() and bus_of):
            continue
        switches = [_named(SWITCH, line) for line in next(lists, [])]
        next(lists, None)  # the terminals
        opened = [part["NI"] for part in (*nodes, *switches) if part.get("STATUS") == "0"]
        name = _named(FIRST_LINE, first).get("NAME", "")
        yield Substation(name, set(bus_of.values()), {bus_of[node] for node in opened if node in bus_of})


def _lists(lines: Iterable[RawLine]) -> Iterator[Sequence[RawLine]]:
    taken: list[RawLine] = []
    for line in lines:
        if line.ends_file:
            return
        if line.ends_section:
            yield taken
            taken = []
        else:
            taken.append(line)


def _named(names: Sequence[str], line: RawLine) -> dict[str, str]:
    return dict(zip(names, map(unquoted, line.fields), strict=False))
