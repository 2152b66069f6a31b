"""The cells of an .xlsx workbook."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from ufls_core.errors import InputError
from ufls_core.records.sizes import MAX_FILE_BYTES

MAX_COLUMNS = 200


class RawRow(NamedTuple):
    """A row as the file has it, before the header is known."""

    position: int  # as a spreadsheet or an editor numbers it
    cells: list[Any]


class ShownAsPercent(float):
    """A number such as 0.075 that its cell shows as 7.5%."""


def read_sheets(path: Path, content: bytes) -> dict[str, list[RawRow]]:
    """Return every visible sheet. A formula gives its saved value or, if it was never calculated, its text."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(
                    f"{path}: unpacked, the workbook is over the limit of {MAX_FILE_BYTES // 2**20} MB; "
                    "save the table as CSV"
                )
        sheets = _cells(content, data_only=False)
        if any(cell.data_type == "f" for rows in sheets.values() for row in rows for cell in row):
            for title, saved_rows in _cells(content, data_only=True).items():
                sheets[title] = list(map(_with_saved_values, sheets[title], saved_rows))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip and XML parsers do
        raise InputError(f"{path}: this is not a readable .xlsx workbook; save it again as .xlsx or CSV") from error
    return {
        title: [RawRow(position, [_value(cell) for cell in row]) for position, row in enumerate(rows, start=1)]
        for title, rows in sheets.items()
    }


def _with_saved_values(row: list[Any], saved_row: list[Any]) -> list[Any]:
    cells = []
    for cell, saved in zip(row, saved_row, strict=False):
        was_never_calculated = saved.value is None and saved.data_type == "n"
        cells.append(cell if was_never_calculated else saved)
    return cells


def _value(cell: Any) -> Any:
    if cell.value is None:
        return ""
    # A percent sign in quotes or after a backslash is only a label, and scales nothing.
    scaled = type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    return ShownAsPercent(cell.value) if scaled else cell.value


def _cells(content: bytes, *, data_only: bool) -> dict[str, list[list[Any]]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        sheets = {}
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs save a wrong size, which would cut the table short
                sheets[sheet.title] = [list(row[:MAX_COLUMNS]) for row in sheet.iter_rows()]
        return sheets
