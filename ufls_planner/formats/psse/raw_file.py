"""Read a PSS/E power-flow file of revision 30 to 36 (docs/formats/psse.md)."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from ufls_core.errors import InputError
from ufls_core.records.equipment import Load
from ufls_core.records.grid import Branch, Bus
from ufls_planner.formats.case.power_flow import (
    ISOLATED_BUS,
    Case,
    Unit,
    connected_part,
    named_with_output,
    output_mw,
    unit_name,
)
from ufls_planner.formats.psse.raw_links import (
    multi_terminal_infeeds,
    transformer_branches,
    two_terminal_infeeds,
    vsc_infeeds,
)
from ufls_planner.formats.psse.raw_records import ORDER_HINT, REVISIONS, LineError, RawFile, Record, is_number
from ufls_planner.formats.remarks import SIXTY_HZ_ASSUMED, Remarks, counted, megawatts, some

DISTINCT_REVISIONS = (33, 30, 34, 35, 36)  # 31 and 32 differ from 33 in nothing that is read
REVISION_IN_COMMENT = re.compile(r"/.*?PSS\W{0,2}(?:R|tm)?\W{0,2}E[- ]*(\d\d)", re.IGNORECASE)
BUS_NUMBERS = range(1, 10**9)
ON_OR_OFF = range(2)
LOAD_BUS = 1
NO_UPWARD_RESPONSE = (1, 2)  # values of BASLOD


def read_raw(path: Path) -> Case:
    """Return the equipment in service. A header without a revision is read as the one that its records fit."""
    file = RawFile(path)
    if file.header.whole("IC", 0, ON_OR_OFF):
        raise InputError(f"{path}, line {file.header.line.number}, IC: 1 marks changes to a case; save the whole case")
    if file.header.number("SBASE", 100.0) <= 0:
        raise file.header.error("SBASE", "the system base is not positive; give it in MVA")
    if revision := file.header.whole("REV", 0):
        return _Reader(file, _supported(file, revision)).case()
    hint = REVISION_IN_COMMENT.search(file.header.line.text)
    return _read_as_it_fits(file, _supported(file, int(hint[1])) if hint else None)


def _supported(file: RawFile, revision: int) -> int:
    if revision not in REVISIONS:
        raise InputError(
            f"{file.path}, line {file.header.line.number}, REV: the file is of revision {revision}, and "
            f"{REVISIONS[0]} to {REVISIONS[-1]} are read; save it as one of those, or give it as a MATPOWER case "
            "(MATPOWER's psse2mpc converts older revisions)"
        )
    return revision


def _read_as_it_fits(file: RawFile, hinted: int | None) -> Case:
    cases, errors = {}, {}
    for revision in dict.fromkeys((hinted or DISTINCT_REVISIONS[0], *DISTINCT_REVISIONS)):
        try:
            cases[revision] = _Reader(file, revision).case()
        except LineError as error:
            errors[revision] = error
        if hinted in cases:
            break
    if not cases:
        nearest = hinted or max(errors, key=lambda revision: errors[revision].number)
        raise InputError(
            f"{errors[nearest]}. That is as revision {nearest}: the header gives none, and the records fit none from "
            f"{REVISIONS[0]} to {REVISIONS[-1]}"
        )
    case = next(iter(cases.values()))
    if any(other != case for other in cases.values()):
        raise InputError(
            f"{file.path}, line {file.header.line.number}, REV: the header gives no revision, and the records could "
            f"be of {' or '.join(map(str, sorted(cases)))}; write it as the header's third value"
        )
    return case


class _Reader:
    """Turns the records of one revision into a case."""

    def __init__(self, file: RawFile, revision: int) -> None:
        self._file, self._path, self._remarks = file, file.path, Remarks()
        self._base_mva = file.header.number("SBASE", 100.0)
        self._sections, self._may_be_cut_short = file.sections(revision)
        self._buses: dict[str, Record] = {}
        for record in self._records("bus"):
            name = str(record.whole("I", among=BUS_NUMBERS))
            if self._buses.setdefault(name, record) is not record:
                raise record.error("I", f"bus {name} is a duplicate; give each its own number, or {ORDER_HINT}")
        # A minus sign on the type only marks a bus for PSS/E's own bookkeeping.
        self._types = {name: abs(bus.whole("IDE", LOAD_BUS, range(-4, 5))) for name, bus in self._buses.items()}

    def case(self) -> Case:
        buses, units = tuple(self._buses_with_loads()), tuple(self._units())
        branches = (*self._lines(), *self._switches(), *self._transformers())
        links = [
            infeeds(lines, self._bus)
            for section, infeeds in (
                ("two-terminal DC", two_terminal_infeeds),
                ("VSC DC", vsc_infeeds),
                ("multi-terminal DC", multi_terminal_infeeds),
            )
            for lines in self._sections[section]
        ]
        self._remark_on_the_rest()
        nominal_hz = self._file.header.number("BASFRQ", 0.0)
        if not nominal_hz:
            mend = "For another, write it as the sixth value of the header (BASFRQ)."
            self._remarks.assume(self._path, SIXTY_HZ_ASSUMED, 0.0, mend)
        whole = Case(
            self._path,
            nominal_hz or 60.0,
            self._base_mva,
            buses,
            branches,
            units,
            may_be_cut_short=self._may_be_cut_short,
            remarks=self._remarks,
        )
        return connected_part(whole, self._types, links)

    def _records(self, section: str) -> list[Record]:
        return [lines[0] for lines in self._sections[section]]

    def _bus(self, record: Record, field: str) -> str:
        name = str(abs(record.whole(field)))  # a minus sign only marks the metered end
        if name in self._buses:
            return name
        for title in self._file.titles:
            if title.fields[:1] == [name]:
                problem = f": this was taken as a title, and it looks like bus {name}; put two lines after the header"
                raise LineError(self._path, title.number, f"{problem}, which may be blank")
        raise record.error(field, f"unknown bus {name}; add it to the bus data, or {ORDER_HINT}")

    def _buses_with_loads(self) -> Iterator[Bus]:
        loads: dict[str, dict[str, Record]] = defaultdict(dict)
        repeated = []
        for record in self._records("load"):
            if record.whole("STATUS", 1, ON_OR_OFF):
                at, name = self._bus(record, "I"), record.text("ID", "1").upper()
                if name in loads[at]:
                    repeated.append(f"{name} of bus {at}")
                    name += f" ({len(loads[at]) + 1})"
                loads[at][name] = record
        if repeated:
            self._remarks.assume(self._path, f"Loads that repeat an ID are all kept: {some(repeated)}.", 0.0)
        for name, bus in self._buses.items():
            powers = [_gross_and_der_mw(record) for record in loads[name].values()]
            gross_mw, der_mw = (sum((power[k] for power in powers), 0.0) for k in (0, 1))
            groups = {field: bus.whole(field, 1) for field in ("AREA", "ZONE", "OWNER")}
            records = tuple(
                Load(
                    load_id,
                    own_mw / gross_mw if gross_mw else 0.0,
                    *(str(record.whole(field, default)) for field, default in groups.items()),
                )
                for (load_id, record), (own_mw, _) in zip(loads[name].items(), powers, strict=True)
            )
            yield Bus(name, gross_mw, der_mw, area=str(groups["AREA"]), loads=records)

    def _units(self) -> Iterator[Unit]:
        names: set[str] = set()
        on_load_buses = []
        for record in self._records("generator"):
            name = unit_name(str(record.whole("I", among=BUS_NUMBERS)), record.text("ID", "1"))
            if name in names:
                raise record.error("ID", f"unit {name} is a duplicate; give each at a bus its own ID, or {ORDER_HINT}")
            names.add(name)
            if record.whole("STAT", 1, ON_OR_OFF):
                unit = self._unit(name, record)
                if self._types[unit.bus] == LOAD_BUS:
                    on_load_buses.append(unit)
                else:
                    yield unit
        if on_load_buses:
            sentence = f"Left out, as PSS/E runs no unit at a load bus (type 1): {named_with_output(on_load_buses)}."
            self._remarks.assume(
                self._path, sentence, output_mw(on_load_buses), "To keep one, set its bus's type to 2."
            )

    def _unit(self, name: str, record: Record) -> Unit:
        mva = record.number("MBASE", self._base_mva)
        if mva < 0:
            raise record.error("MBASE", "the base is negative; give the unit's MVA, or 0")
        if mva == 0 == record.number("GTAP", 1.0) and record.number("ZR", 0.0) > 1:
            raise record.error("MBASE", f"the values seem to stand one place late, as in revision 35; {ORDER_HINT}")
        return Unit(
            name,
            self._bus(record, "I"),
            record.number("PG", 0.0),
            mva or self._base_mva,
            None if record.written("PT").lower() in ("", "inf") else record.number("PT"),
            "wind" if record.number("WMOD", 0.0) else "",
            record.number("ZX", 1.0),
            record.number("XT", 0.0),
            record.whole("BASLOD", 0, range(4)) in NO_UPWARD_RESPONSE,
        )

    def _lines(self) -> Iterator[Branch]:
        circuits: Counter[str] = Counter()
        for record in self._records("branch"):
            # These two tell revision 33's layout from that of 34, where a name stands before the ratings.
            record.number("RATE1", 0.0)
            if is_number(record.written("NAME")) and len(record.line.fields) < record.places["STAT"] + 2:
                raise record.error("NAME", f"this is a number, as in revision 33; put it in quotes, or {ORDER_HINT}")
            x_pu = record.number("X")
            if record.whole("STAT", 1, ON_OR_OFF):
                ends = self._bus(record, "I"), self._bus(record, "J")
                circuits["{} to {} '{}'".format(*sorted(ends, key=int), record.text("CKT", "1"))] += 1
                # MET is tested too, since a writer that leaves BP out puts a length there.
                is_bypassed = record.written("BP") == "1" and record.written("MET") in ("1", "2")
                yield Branch(*ends, 0.0 if is_bypassed else x_pu)
        if repeated := [circuit for circuit, count in circuits.items() if count > 1]:
            self._remarks.assume(self._path, f"Branches that repeat a circuit ID are all kept: {some(repeated)}.", 0.0)

    def _switches(self) -> Iterator[Branch]:
        for record in self._records("switching device"):
            # Some programs write the ratings out in revision 36 too, where a set's name should stand.
            if is_number(record.written("RSETNAM")):
                record = record._replace(places={**record.places, "STAT": record.places["STAT"] + 11})
            record.number("X", 0.0)
            if record.whole("STAT", 1, range(3)):  # 2 is stuck closed
                yield Branch(self._bus(record, "I"), self._bus(record, "J"), 0.0)

    def _transformers(self) -> Iterator[Branch]:
        base_kv = {name: bus.number("BASKV", 0.0) for name, bus in self._buses.items()}
        live_kv = {name: kv for name, kv in base_kv.items() if self._types[name] != ISOLATED_BUS}
        for lines in self._sections["transformer"]:
            yield from transformer_branches(lines, self._bus, live_kv, self._base_mva)

    def _remark_on_the_rest(self) -> None:
        """Say which sections hold equipment that is not modelled. Their fields are not vouched for."""
        if motors := [record for record in self._records("induction machine") if record.text("STAT") != "0"]:
            total_mw = sum(motor.number("PSET") for motor in motors if is_number(motor.written("PSET")))
            sentence = f"Left out: {counted(len(motors), 'induction machine')} set to {megawatts(total_mw)} in all."
            self._remarks.assume(self._path, sentence, total_mw, "To count them, give them as loads.")
        facts = [record for record in self._records("FACTS device") if record.text("MODE") != "0"]
        in_series = [record for record in facts if record.text("J", "0") != "0"]
        for things, records in (("series FACTS device", in_series), ("GNE device", self._records("GNE device"))):
            if records:
                self._remarks.assume(self._path, f"Left out, with any power in it: {counted(len(records), things)}.", 0)
        shunts = len(self._sections["fixed shunt"]) + len(self._sections["switched shunt"])
        for things, count in (
            ("shunt", shunts),
            ("shunt FACTS device", len(facts) - len(in_series)),
            ("impedance correction line", len(self._sections["impedance correction"])),
        ):
            if count:
                self._remarks.pass_over(counted(count, things))
        if self._may_be_cut_short:
            self._remarks.advise(self._path, "The file stops before its DC line data. If it has none, end it with Q.")


def _gross_and_der_mw(load: Record) -> tuple[float, float]:
    """Return a load's power at 1 pu voltage, and its distributed generation if that is switched on."""
    gross_mw = sum(load.number(field, 0.0) for field in ("PL", "IP", "YP"))
    der_mw = load.number("DGENP", 0.0) if load.number("DGENM", 0.0) else 0.0
    return gross_mw - min(der_mw, 0.0), max(der_mw, 0.0)
