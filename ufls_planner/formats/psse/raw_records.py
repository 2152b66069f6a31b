"""Split a PSS/E power-flow file into sections and records, by the layout of its revision (docs/formats/psse.md).

A section is known by its place in the file. Comments are never read as data.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import InputError
from ufls_core.records.require import LARGEST_MAGNITUDE
from ufls_core.records.sizes import MAX_BUSES
from ufls_planner.formats.psse.dyr_records import STRAIGHTENED, dyr_number
from ufls_planner.formats.text_file import read_text

REVISIONS = range(30, 37)
# A quoted name may hold commas or, as O'Hare does, an apostrophe. With both, a quote was left open.
FIELD = re.compile(r"""\s*('[^']*'(?![^\s,/])|'[^,]*?'(?![^\s,/])|"[^"]*"|/.*|[^\s,/]*)\s*,?""")
QUOTES = ("'", '"')
TITLE_LINES = 2
ORDER_HINT = "check the revision in the header, and that each section above ends with one line holding 0"


class LineError(InputError):
    """A fault at a known line of the file."""

    def __init__(self, path: Path, number: int, problem: str) -> None:
        super().__init__(path, number, problem)
        self.path, self.number, self.problem = path, number, problem

    def __str__(self) -> str:
        return f"{self.path}, line {self.number}{self.problem}"


@dataclass(frozen=True)
class Line:
    number: int
    text: str

    @cached_property
    def fields(self) -> list[str]:
        """The fields as they are written, quotes included, up to any comment."""
        fields: list[str] = FIELD.findall(self.text)
        while fields and (not fields[-1] or fields[-1].startswith("/")):
            fields.pop()
        return fields

    @property
    def ends_section(self) -> bool:
        return self.fields[0] == "0" and not any(map(is_number, self.fields[1:]))

    @property
    def ends_file(self) -> bool:
        return self.fields in (["Q"], ["q"])


class Record(NamedTuple):
    """One line, whose fields are read by name. A field that is empty or absent takes its default."""

    path: Path
    line: Line
    kind: str
    places: Mapping[str, int]

    def error(self, name: str, problem: str) -> LineError:
        return LineError(self.path, self.line.number, f", {name}: {problem} (read as {self.kind} data)")

    def written(self, name: str) -> str:
        place, fields = self.places.get(name), self.line.fields
        return fields[place] if place is not None and place < len(fields) else ""

    def text(self, name: str, default: str = "") -> str:
        return self.written(name).strip("'\"").strip() or default

    def number(self, name: str, default: float | None = None) -> float:
        text = self.written(name)
        if not text:
            if default is None:
                raise self.error(name, f"it is missing; give it, or {ORDER_HINT}")
            return default
        value = _value(text)
        if not abs(value) < LARGEST_MAGNITUDE:
            raise self.error(name, f"{text[:40]} is not a usable number; correct it, or {ORDER_HINT}")
        return value

    def whole(self, name: str, default: int | None = None, among: range | None = None) -> int:
        value = self.number(name, default)
        if value % 1 or (among and int(value) not in among):
            allowed = f"one from {among[0]:,} to {among[-1]:,}" if among else "one"
            raise self.error(name, f"{value:g} is not allowed; give a whole number, {allowed}, or {ORDER_HINT}")
        return int(value)


Sections = dict[str, list[list[Record]]]  # each section's records, each with its one or more lines


@cache
def layouts(revision: int) -> dict[str, dict[str, int]]:
    """Return the places of each kind of line's fields, as far as they are read."""

    def since(first: int, names: str, before: str = "") -> str:
        return names if revision >= first else before

    rates = " ".join(f"RATE{k}" for k in range(1, 13))
    names = {
        "header": "IC SBASE REV XFRRAT NXFRAT BASFRQ",
        "bus": f"I NAME BASKV IDE {since(31, 'AREA ZONE OWNER', 'GL BL AREA ZONE VM VA OWNER')}",
        "load": f"I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER {since(34, 'SCALE INTRPT DGENP DGENQ DGENM')}",
        "fixed shunt": "I ID STATUS GL BL NAME",
        "generator": f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB "
        f"{since(35, 'BASLOD')} O1 F1 O2 F2 O3 F3 O4 F4 {since(31, 'WMOD')}",
        "branch": f"I J CKT R X B {since(34, f'NAME {rates}', 'RATE1 RATE2 RATE3')} GI BI GJ BJ STAT "
        + since(36, "BP MET"),
        "switching device": f"I J CKT X {since(36, 'RSETNAM', rates)} STAT",
        "transformer": "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT",
        "transformer impedance": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1",
        "transformer winding": "WINDV NOMV",
        "two-terminal DC": "NAME MDC RDC SETVL VSCHD",
        "DC converter": "IB N ANGMX ANGMN RC XC EBAS TR TAP TPMX TPMN TSTP SETVL DCPF MARG CNVCOD",
        "VSC DC": "NAME MDC",
        "VSC converter": "IBUS TYPE MODE DCSET",
        "multi-terminal DC": "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN",
        "FACTS device": "NAME I J MODE",
        "induction machine": f"I ID STAT SC DC AREA ZONE OWNER {since(36, 'NAME')} TC BC MBASE RATEKV PCODE PSET",
    }
    return {kind: {name: place for place, name in enumerate(text.split())} for kind, text in names.items()}


def section_order(revision: int) -> list[str]:
    """Return the sections in their order. Those after the last bear on nothing that is read."""
    first_and_last = [
        ("bus", 30, 36),
        ("load", 30, 36),
        ("fixed shunt", 31, 36),
        ("voltage droop", 36, 36),
        ("generator", 30, 36),
        ("rating set", 36, 36),
        ("branch", 30, 36),
        ("switching device", 34, 36),
        ("transformer", 30, 36),
        ("area", 30, 36),
        ("two-terminal DC", 30, 36),
        ("VSC DC", 30, 36),
        ("switched shunt", 30, 30),
        ("impedance correction", 30, 36),
        ("multi-terminal DC", 30, 36),
        ("multi-section line", 30, 36),
        ("zone", 30, 36),
        ("inter-area transfer", 30, 36),
        ("owner", 30, 36),
        ("FACTS device", 30, 36),
        ("switched shunt", 31, 36),
        ("GNE device", 32, 36),
        ("induction machine", 33, 36),
    ]
    return [name for name, first, last in first_and_last if first <= revision <= last]


class RawFile:
    """A file's header, titles and lines of data."""

    def __init__(self, path: Path) -> None:
        self.path = path
        texts = read_text(path).translate(STRAIGHTENED).split("\n")
        lines = [Line(number, text) for number, text in enumerate(texts, 1) if not text.lstrip().startswith("@!")]
        start = next((k for k, line in enumerate(lines) if line.fields), None)
        if start is None:
            raise InputError(f"{path}: the file is empty; give a PSS/E .raw file")
        self.header = Record(path, lines[start], "header", layouts(REVISIONS[-1])["header"])
        self.titles = lines[start + 1 : start + 1 + TITLE_LINES]
        self._data = lines[start + 1 + TITLE_LINES :]
        self._last_line = len(texts) - (not texts[-1])

    def sections(self, revision: int) -> tuple[Sections, bool]:
        """Return the records of each section, and whether the file stops where DC lines could still follow."""
        cursor, order = _Cursor(self.path, self._data, revision), section_order(revision)
        sections: Sections = {name: [] for name in section_order(REVISIONS[-1])}
        cursor.skip_system_data()
        for place, name in enumerate(order):
            if name in ("voltage droop", "rating set") and cursor.is_at_a_bus_number():
                continue  # some programs write revision 35's sections under the header of 36
            while (line := cursor.take()) and not (line.ends_section or line.ends_file):
                sections[name].append(cursor.record(name, line))
                if len(sections["bus"]) > MAX_BUSES:
                    raise InputError(f"{self.path}: the case is over the limit of {MAX_BUSES:,} buses; reduce it")
            if line and line.ends_section:
                continue
            is_early = not line and place <= order.index("multi-terminal DC")
            if is_early and (sections[name] or place <= order.index("transformer")):
                problem = f": the file stops before its {name} data end; export it again, or {ORDER_HINT}"
                raise LineError(self.path, self._last_line, problem)
            return sections, is_early
        return sections, False


class _Cursor:
    """Walks through the lines of data, and knows how many of them each record takes."""

    def __init__(self, path: Path, lines: Sequence[Line], revision: int) -> None:
        self._path, self._layouts = path, layouts(revision)
        self._lines: Iterator[Line] = (line for line in lines if line.fields)
        self._next = next(self._lines, None)

    def take(self) -> Line | None:
        line, self._next = self._next, next(self._lines, None)
        return line

    def is_at_a_bus_number(self) -> bool:
        return bool(self._next and self._next.fields[0].isdecimal() and not self._next.ends_section)

    def skip_system_data(self) -> None:
        """Pass the solver's options, which start with a word, and the line that ends them."""
        while self._next and self._next.fields[0][:1].isalpha() and not self._next.ends_file:
            self.take()
        if self._next and self._next.ends_section:
            self.take()

    def record(self, section: str, line: Line) -> list[Record]:
        records = [self._named(line, section)]
        if not _fits(section, line.fields):
            raise LineError(
                self._path, line.number, f": this stands among the {section} data and is none; {ORDER_HINT}"
            )
        for kind in _further_lines(records[0]):
            further = self.take()
            if not further or further.ends_file or (further.ends_section and section != "GNE device"):
                problem = f": the file stops before this {section} record ends, or a line of it is missing; mend it"
                raise LineError(self._path, line.number, problem)
            records.append(self._named(further, kind))
        return records

    def _named(self, line: Line, kind: str) -> Record:
        if kind in self._layouts and (line.text.count("'") % 2 or line.text.count('"') % 2):
            for field in line.fields:
                if field.startswith(QUOTES) and (len(field) < 2 or field[0] != field[-1]):
                    raise LineError(self._path, line.number, f": the quote in {field[:40]} is not closed; close it")
        return Record(self._path, line, kind, self._layouts.get(kind, {}))


def _further_lines(first: Record) -> list[str]:
    """Return the kinds of the lines that belong to a record after its first."""
    match first.kind:
        case "transformer":
            return ["transformer impedance", *["transformer winding"] * (3 if first.whole("K", 0) else 2)]
        case "two-terminal DC":
            return ["DC converter"] * 2
        case "VSC DC":
            return ["VSC converter"] * 2
        case "multi-terminal DC":
            converters, buses, links = (first.whole(name, among=range(100)) for name in ("NCONV", "NDCBS", "NDCLN"))
            return ["DC converter"] * converters + ["DC network"] * (buses + links)
        case "GNE device" if len(first.line.fields) > 5 and all(n.isdecimal() for n in first.line.fields[-3:]):
            return ["GNE data"] * (1 + sum(math.ceil(min(int(n), 1000) / 10) for n in first.line.fields[-3:]))
    return []


def _fits(section: str, fields: Sequence[str]) -> bool:
    """Tell whether a line can belong to a section that is not read. If not, another section has slid into it."""
    match section:
        case "fixed shunt":
            return len(fields) <= 5 or (len(fields) == 6 and not is_number(fields[5]))
        case "area":
            return len(fields) <= 5 or not any(map(is_number, fields[-2:]))
        case "impedance correction":
            return all(is_number(field) for field in fields if field)
        case "multi-section line":
            return len(fields) <= 13 and not any(map(is_number, fields[2:3]))  # its ID starts with &
    return True


def is_number(text: str) -> bool:
    return not math.isnan(_value(text))


def _value(text: str) -> float:
    try:
        return float(text) if "_" not in text else math.nan
    except ValueError:
        value = dyr_number(text)
        return math.nan if isinstance(value, str) else value
