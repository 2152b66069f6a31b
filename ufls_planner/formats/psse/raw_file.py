"""Read a PSS/E power-flow file of revision 30 to 36 (docs/formats/psse.md)."""

import re
from pathlib import Path

from ufls_core.errors import InputError
from ufls_planner.formats.psse.raw_equipment import ON_OR_OFF, RawCase, read_equipment
from ufls_planner.formats.psse.raw_layouts import REVISIONS
from ufls_planner.formats.psse.raw_records import QUOTES, LineError, RawFile, is_number

DISTINCT_REVISIONS = (33, 30, 31, 34, 35, 36)  # 32 differs from 33 in nothing that is read
REVISIONS_READ = (
    f"{REVISIONS[0]} to {REVISIONS[-1]} are read; save it as one of those, or give it as a MATPOWER case "
    "(MATPOWER's psse2mpc converts older revisions)"
)
REVISION_IN_COMMENT = re.compile(r"/.*?PSS\W{0,2}(?:R|tm)?\W{0,2}E[- ]*(\d\d)", re.IGNORECASE)


def read_raw(path: Path) -> RawCase:
    """Return the equipment in service. A header without a revision is read as the one that its records fit."""
    file = RawFile(path)
    header = f"{path}, line {file.header.line.number}"
    if file.header.whole("IC", 0, ON_OR_OFF):
        raise InputError(f"{header}, IC: 1 marks changes to a case; save the whole case")
    if file.header.number("SBASE", 100.0) <= 0:
        raise file.header.error("SBASE", "the system base is not positive; give it in MVA")
    if revision := file.header.whole("REV", 0):
        return read_equipment(file, _supported(file, revision))
    in_comment = REVISION_IN_COMMENT.search(file.header.line.text)
    named = _supported(file, int(in_comment[1])) if in_comment else None
    return _read_as_it_fits(file, named)


def _supported(file: RawFile, revision: int) -> int:
    if revision not in REVISIONS:
        raise InputError(
            f"{file.path}, line {file.header.line.number}, REV: the file is of revision {revision}, and "
            f"{REVISIONS_READ}"
        )
    return revision


def _read_as_it_fits(file: RawFile, named: int | None) -> RawCase:
    """Read the file as the revision that its comment names or, failing that, as every one that its records fit."""
    fitting: dict[int, RawCase] = {}
    errors: dict[int, LineError] = {}
    for revision in dict.fromkeys((named or DISTINCT_REVISIONS[0], *DISTINCT_REVISIONS)):
        try:
            fitting[revision] = read_equipment(file, revision)
        except LineError as error:
            errors[revision] = error
        if named in fitting:
            break
    if not fitting:
        if _has_type_before_name(file):
            raise InputError(
                f"{file.path}: its buses are written as in an old revision, such as 23, and {REVISIONS_READ}"
            )
        nearest = named or max(errors, key=lambda revision: errors[revision].number)
        raise InputError(
            f"{errors[nearest]}. That is as revision {nearest}: the header gives none, and the records fit none from "
            f"{REVISIONS[0]} to {REVISIONS[-1]}. If the file is of an older revision, save it as one of those"
        )
    first = next(iter(fitting.values()))
    unclear = (
        f"{file.path}, line {file.header.line.number}, REV: the header gives no revision, and the records could "
        f"be of {' or '.join(map(str, sorted(fitting)))}; write it as the header's third value"
    )
    if any(other.case != first.case for other in fitting.values()):
        raise InputError(unclear)
    if any(other.network != first.network for other in fitting.values()):
        return first._replace(ac_problem=unclear)
    return first


def _has_type_before_name(file: RawFile) -> bool:
    """Tell whether the first bus is written as in old revisions, with nine numbers before its name."""
    fields = next((line.fields for line in file.data if line.fields), [])
    return len(fields) > 9 and all(map(is_number, fields[:9])) and fields[9].startswith(QUOTES)
