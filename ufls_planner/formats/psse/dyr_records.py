"""Split a PSS/E dynamics file into its records, whatever their models (docs/formats/psse.md)."""

import re
from collections.abc import Container, Iterator
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import InputError
from ufls_planner.formats.spelling import PLAIN_NUMBER
from ufls_planner.formats.text_file import read_text

TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/|[^\s,/]+""")
COMMENT_STARTS = ("@!", "//", "#", "!")
STRAIGHTENED = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
# For each wrapper of a user-written model: the fields before the model's name, and the sizes that follow it.
WRAPPERS = {"USRMDL": (1, 6), "USRLOD": (1, 7), "USRMSC": (0, 6), "USRBUS": (0, 6)}


class DyrRecord(NamedTuple):
    """One record, without its quotes. A user-written model is given as if it were built in."""

    where: str  # the file and the line on which it starts
    first: str  # a bus for most models; an area, zone, owner or instance number for some
    model: str  # in capitals
    fields: tuple[str, ...]  # all that follows the model, starting with the ID if it has one


def read_dyr_records(path: Path, known_models: Container[str] = ()) -> Iterator[DyrRecord]:
    """Yield the file's records. One that swallows a record of `known_models`, for lack of a slash, is an error."""
    tokens: list[str] = []
    where = ""
    for number, line in enumerate(read_text(path).translate(STRAIGHTENED).split("\n"), start=1):
        if line.lstrip().startswith(COMMENT_STARTS):
            continue
        for token in TOKEN.findall(line):
            if token == "/":  # the rest of the line is a comment
                if tokens:
                    yield _record(where, tokens, known_models)
                tokens = []
                break
            if not tokens:
                where = f"{path}, line {number}"
            tokens.append(token.strip("'\"").strip())
    if tokens and tokens not in (["Q"], ["0"]):
        raise InputError(f"{where}: the last record never ends, so the file may be cut short; end it with /")


def dyr_number(text: str) -> float | str:
    """Return a field's value, in Fortran's spelling too (1.5D-2), or the text itself if it is no number."""
    number = text.upper().replace("D", "E")
    return float(number) if PLAIN_NUMBER.fullmatch(number) else text


def _record(where: str, tokens: list[str], known_models: Container[str]) -> DyrRecord:
    first, model, *fields = tokens + [""] * (2 - len(tokens))
    model = model.upper()
    if model in WRAPPERS:
        place, sizes = WRAPPERS[model]
        if len(fields) > place:
            model, fields = fields[place].upper(), fields[:place] + fields[place + 1 + sizes :]
    if swallowed := [field for field in fields if field.upper() in known_models or field.upper() in WRAPPERS]:
        raise InputError(
            f"{where}: this runs on into a {swallowed[0]} record; end it with /, or start a comment with /"
        )
    return DyrRecord(where, first.lstrip("0") or first[:1], model or "(no model)", tuple(fields))
