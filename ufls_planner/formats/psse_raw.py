"""A PSS/E power-flow file, revisions 32 to 35 (docs/formats/psse.md)."""

import json
import re
from bisect import bisect_left
from itertools import takewhile
from pathlib import Path
from typing import Any

import powerio

from ufls_core.errors import InputError
from ufls_core.records.sizes import MAX_BUSES
from ufls_planner.formats.power_flow_case import Case, case_from_network, note, unit_name
from ufls_planner.formats.text_file import read_text

FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|/.*|[^\s,/]*)\s*,?""")
# Sections that cannot bear on frequency, so that leaving them out needs no mention.
HARMLESS_SECTIONS = ("OWNER", "ZONE", "AREA", "MULTI-SECTION", "SUBSTATION", "SYSTEM-WIDE")
GENERATORS, TRANSFORMERS = 3, 5  # the places of sections, counted from the buses at 0
HEADER_LINES = 3
LONGEST_RECORD = 5  # lines, of a three-winding transformer

Section = list[tuple[int, str]]  # each line's number and text


def read_raw(path: Path) -> Case:
    """Read the file with powerio, and refuse what that would take without a word."""
    # A minus sign on a branch's second bus only marks the metered end, and powerio refuses it.
    text = re.sub(r"(?m)^([ \t]*\d+[ \t]*,[ \t]*)-(?=\d+[ \t]*,[ \t]*['\"])", r"\1", read_text(path))
    # It also needs a space before the slash that starts a comment.
    lines = re.sub(r"""('[^'\n]*'|"[^"\n]*")|(/.*)""", lambda found: found[1] or f" {found[2]}", text).split("\n")
    start = next((k for k, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("@!")), None)
    if start is None:
        raise InputError(f"{path}: the file is empty; give a PSS/E .raw file")
    header = _fields(lines[start])
    if header[:1] == ["1"]:
        raise InputError(f"{path}, line {start + 1}, IC: 1 marks changes to another case; save the whole case")
    if len(header) < 3 or not re.fullmatch(r"3[2-5](\.0*)?", header[2]):
        raise InputError(
            f"{path}, line {start + 1}, REV: the header does not give revision 32, 33, 34 or 35; "
            "save the case from PSS/E as one of those"
        )
    sections = _sections(lines, start)
    if sections and len(sections[0]) > MAX_BUSES:
        raise InputError(f"{path}: the case is over the limit of {MAX_BUSES:,} buses; reduce it")
    module = _parse(path, lines, start)
    if len(sections) <= TRANSFORMERS:
        raise InputError(f"{path}, line {len(lines)}: the file stops before its transformer data end; export it again")
    names = _unit_names(path, sections[GENERATORS], module.value)
    if len(header) < 6 or not header[5]:
        note(path, "the header gives no frequency (BASFRQ), so 60 Hz is assumed")
    for diagnostic in module.diagnostics:
        if section := re.match(r"PSS/E (.*) section", diagnostic.message):
            if not any(name in section[1] for name in HARMLESS_SECTIONS):
                note(path, f"ignored the {section[1].lower()} data")
        elif diagnostic.severity in ("warning", "error") and "system wide" not in diagnostic.message:
            note(path, diagnostic.message)
    network = module.value
    der_mw = _der_mw(module) if float(header[2]) >= 34 else []
    return case_from_network(path, network, names=names, dc_lines=network.hvdc, der_mw=der_mw)


def _fields(line: str) -> list[str]:
    fields = takewhile(lambda field: not field.startswith("/"), FIELD.findall(line))
    return [field.strip("'\"").strip() for field in fields]


def _sections(lines: list[str], start: int) -> list[Section]:
    """The sections from the buses on, as far as they are complete. powerio takes a file that is cut short."""
    sections: list[Section] = []
    section: Section = []
    data = [(number, line) for number, line in enumerate(lines, start=1) if not line.lstrip().startswith("@!")]
    for number, line in [each for each in data if each[0] > start][HEADER_LINES:]:
        content = line.split("/")[0].strip(" \t,")
        if content.upper() == "Q":  # all that follows is empty
            return [*sections, section, *[[]] * TRANSFORMERS]
        if content == "0":
            sections += [section] if sections or section else []
            section = []
        elif content and (sections or content[0].isdigit()):  # system-wide data start with a word
            section.append((number, line))
    return sections


def _unit_names(path: Path, section: Section, network: Any) -> list[str]:
    """powerio keeps a machine's ID only where it differs from one that it would make up, so read it here."""
    if len(section) != len(network.generators):
        raise InputError(f"{path}: the sections are out of order; check that each ends with a line holding 0")
    names: dict[str, None] = {}
    for (number, line), generator in zip(section, network.generators, strict=True):
        name = unit_name(str(generator["bus"]), [*_fields(line), ""][1] or "1")
        if name in names:
            raise InputError(f"{path}, line {number}, ID: unit {name} is a duplicate; give each at a bus its own ID")
        if generator["mbase"] < 0:
            raise InputError(f"{path}, line {number}, MBASE: the base is negative; give the unit's MVA, or 0")
        names[name] = None
    return list(names)


def _attempt(lines: list[str]) -> Any:
    """powerio's module, or its complaint as text."""
    try:
        return powerio.parse("\n".join(lines).encode(), format="psse", name="case.raw")
    except ValueError as error:
        return str(error).rpartition("read error: ")[2]


def _parse(path: Path, lines: list[str], start: int) -> Any:
    result = _attempt(lines[start:])
    if not isinstance(result, str):
        return result

    def complains_by(end: int) -> bool:
        # A start that ends inside a record of several lines draws another complaint; step back to a whole one.
        attempts = (_attempt(lines[start:each]) for each in range(end, max(end - LONGEST_RECORD, start), -1))
        return any(attempt == result for attempt in takewhile(lambda attempt: isinstance(attempt, str), attempts))

    # powerio names no line: it is the last of the shortest start of the file that draws the same complaint.
    line = bisect_left(range(len(lines)), True, lo=start + 1, key=complains_by)
    problem = re.sub(r"`?field (\d+)`?", lambda found: f"column {int(found[1]) + 1}", result)
    raise InputError(f"{path}, line {line}: {problem}; correct the record, or export the case again")


def _der_mw(module: Any) -> list[float]:
    """The distributed generation that is switched on in each load. Only the serialised form has it."""
    loads = json.loads(powerio.serialize(module).text or "")["value"]["data"]["loads"]
    extras = [load.get("extras", {}) for load in loads]
    return [extra.get("psse_pdgen", 0.0) if extra.get("psse_flagstatus") else 0.0 for extra in extras]
