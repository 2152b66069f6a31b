"""Split a PSS/E dynamics file into its records, and read their values by name (docs/formats/psse.md)."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import InputError
from ufls_core.records.require import number_problem
from ufls_planner.formats.case.power_flow import unit_name
from ufls_planner.formats.psse.dyr_models import MODELS, Role, model_named
from ufls_planner.formats.spelling import PLAIN_NUMBER
from ufls_planner.formats.text_file import read_text

TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/|[^\s,/]+""")
COMMENT_STARTS = ("@!", "//", "#", "!")
STRAIGHTENED = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
PSLF_RECORD = re.compile(r'^[ \t]*[a-z]\w+[ \t]+\d+[ \t]+"[^"\n]*"[ \t]+[\d.]+[ \t]+"[^"\n]*"[ \t]*:', re.MULTILINE)
NEVER_NEGATIVE_IN_MACHINE = re.compile(r"H|D|X'd|T'.*")


class Wrapper(NamedTuple):
    """What stands around the name of a user-written model."""

    fields_before: int
    sizes_after: int


WRAPPERS = {"USRMDL": Wrapper(1, 6), "USRLOD": Wrapper(1, 7), "USRMSC": Wrapper(0, 6), "USRBUS": Wrapper(0, 6)}


class DyrRecord(NamedTuple):
    """One record, without its quotes. A user-written model is given as if it were built in."""

    path: Path
    line: int  # on which it starts
    first: str  # a bus for most models; an area, zone, owner or instance number for some
    name: str  # of the model, as it is written but in capitals
    id: str  # of the unit or the load; the first field, in a model that has none
    texts: tuple[str, ...]  # all that follows the ID

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line}"

    @property
    def role(self) -> Role:
        return model_named(self.name).role

    @property
    def base(self) -> str:
        """The model of which this is a variant, such as TGOV1 for TGOV1D; or else its own name."""
        return model_named(self.name).base

    @property
    def has_layout(self) -> bool:
        """Whether the table names the model's fields, so that `values` can be called."""
        return bool(model_named(self.name).fields)

    @property
    def unit(self) -> str:
        """The unit that the record of a machine, or of one of its controls, is for."""
        return unit_name(self.first, self.id)

    def named_texts(self) -> dict[str, str]:
        """Return each field as it is written, or refuse a record with too few or too many."""
        model = model_named(self.name)
        names = model.fields.split()
        required = [name for name in names if name not in model.optional_fields.split()]
        for layout in (names, required):
            if len(self.texts) == len(layout):
                return dict(zip(layout, self.texts, strict=True))
        raise InputError(
            f"{self.where}: {self._subject} has {len(self.texts)} values; give {len(names)} ({model.fields}) "
            "after the ID, with decimal points, and end the record with /"
        )

    def values(self) -> dict[str, float]:
        """Return each field that holds a number, or refuse the record."""
        text_fields = model_named(self.name).text_fields.split()
        values = {}
        for name, text in self.named_texts().items():
            if name not in text_fields:
                is_size = self.role == Role.MACHINE and NEVER_NEGATIVE_IN_MACHINE.fullmatch(name)
                values[name] = self.number(name, text, at_least=0 if is_size else None)
        return values

    def number(self, name: str, text: str, **bounds: float | None) -> float:
        """Return the value of a field, or refuse one that is no number within the bounds of `number_problem`."""
        value = dyr_number(text)
        if problem := number_problem(value, **bounds):
            raise InputError(f"{self.where}, {self._subject}, {name}: {problem}")
        return float(value)

    @property
    def _subject(self) -> str:
        is_for_loads = self.role in (Role.LOAD_DAMPING, Role.SHEDDING)
        return self.name if is_for_loads else f"{self.name} of unit {self.unit}"


def read_dyr_records(path: Path) -> Iterator[DyrRecord]:
    """Yield the file's records. One that swallows a record of a known model, for lack of a slash, is an error."""
    tokens: list[str] = []
    start = 0
    text = read_text(path).translate(STRAIGHTENED)
    if PSLF_RECORD.search(text):
        raise InputError(f"{path}: this is in PSLF's format (.dyd), which is not read; convert it to a PSS/E .dyr file")
    for number, line in enumerate(text.split("\n"), start=1):
        if line.lstrip().startswith(COMMENT_STARTS):
            continue
        for token in TOKEN.findall(line):
            if token == "/":  # the rest of the line is a comment
                if tokens:
                    yield _record(path, start, tokens)
                tokens = []
                break
            if not tokens:
                start = number
            tokens.append(token.strip("'\"").strip())
    if tokens and tokens not in (["Q"], ["0"]):
        raise InputError(
            f"{path}, line {start}: the last record never ends, so the file may be cut short; end it with /"
        )


def dyr_number(text: str) -> float | str:
    """Return a field's value, in Fortran's spelling too (1.5D-2), or the text itself if it is no number."""
    number = text.upper().replace("D", "E")
    return float(number) if PLAIN_NUMBER.fullmatch(number) else text


def _record(path: Path, line: int, tokens: list[str]) -> DyrRecord:
    first = tokens[0].lstrip("0") or tokens[0][:1]
    name = tokens[1].upper() if len(tokens) > 1 else ""
    fields = tokens[2:]
    if (wrapper := WRAPPERS.get(name)) and len(fields) > wrapper.fields_before:
        name = fields[wrapper.fields_before].upper()
        del fields[wrapper.fields_before : wrapper.fields_before + 1 + wrapper.sizes_after]
    if swallowed := [field for field in fields if field.upper() in MODELS or field.upper() in WRAPPERS]:
        raise InputError(
            f"{path}, line {line}: this runs on into a {swallowed[0]} record; end it with /, or start a comment with /"
        )
    return DyrRecord(path, line, first, name or "(no model)", fields[0] if fields else "", tuple(fields[1:]))
