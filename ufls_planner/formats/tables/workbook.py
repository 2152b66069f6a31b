"""The cells of an .xlsx workbook, with the formatting that changes what they mean."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ufls_core.errors import InputError
from ufls_core.records.sizes import MAX_FILE_BYTES

MAX_COLUMNS = 200


class RawRow(NamedTuple):
    """A row as the file has it, before the header is known. A place counts the columns from 0."""

    position: int  # as a spreadsheet or an editor numbers it
    cells: list[Any]
    struck: frozenset[int] = frozenset()  # the places whose text is struck through
    merged: Mapping[int, Any] = {}  # by place, the value of a cell above that is merged down into this row
    is_hidden: bool = False


class ShownAsPercent(float):
    """A number such as 0.075 that its cell shows as 7.5%."""


class _Sheet(NamedTuple):
    cells: dict[int, dict[int, Any]]  # openpyxl's cells that are not empty, by position and place
    hidden: set[int]  # positions
    merged_ranges: list[Any]


def read_sheets(path: Path, content: bytes) -> dict[str, list[RawRow]]:
    """Return every visible sheet. A formula gives its saved value or, if it was never calculated, its text."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(
                    f"{path}: unpacked, the workbook is over the limit of {MAX_FILE_BYTES // 2**20} MB; "
                    "save the table as CSV"
                )
        sheets = _load(content, data_only=False)
        if any(_formula_cells(sheet) for sheet in sheets.values()):
            for title, saved in _load(content, data_only=True).items():
                _take_saved_values(sheets[title], saved)
        return {title: _raw_rows(sheet) for title, sheet in sheets.items()}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip and XML parsers do
        raise InputError(f"{path}: this is not a readable .xlsx workbook; save it again as .xlsx or CSV") from error


def _load(content: bytes, *, data_only: bool) -> dict[str, _Sheet]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, rich_text=True)
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        return {sheet.title: _parse(book, sheet) for sheet in visible}


def _parse(book: Any, sheet: Any) -> _Sheet:
    """Call openpyxl's own parser. Its public routes either drop this formatting, or build every empty cell."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import WorkSheetParser

    cells: dict[int, dict[int, Any]] = {}
    with sheet._get_source() as source:
        parser = WorkSheetParser(
            source,
            sheet._shared_strings,
            data_only=book.data_only,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
            rich_text=True,
        )
        for position, row in parser.parse():
            for cell in row:
                is_filled = cell["value"] is not None or cell["data_type"] == "str"  # a formula may give ""
                if is_filled and cell["column"] <= MAX_COLUMNS:
                    cells.setdefault(position, {})[cell["column"] - 1] = ReadOnlyCell(sheet, **cell)
    hidden = {int(position) for position, row in parser.row_dimensions.items() if row.get("hidden") in ("1", "true")}
    return _Sheet(cells, hidden, list(parser.merged_cells.mergeCell) if parser.merged_cells else [])


def _formula_cells(sheet: _Sheet) -> list[tuple[int, int]]:
    return [
        (position, place)
        for position, row in sheet.cells.items()
        for place, cell in row.items()
        if cell.data_type == "f"
    ]


def _take_saved_values(sheet: _Sheet, saved: _Sheet) -> None:
    for position, place in _formula_cells(sheet):
        if place in saved.cells.get(position, {}):
            sheet.cells[position][place] = saved.cells[position][place]


def _raw_rows(sheet: _Sheet) -> list[RawRow]:
    merged = _merged_values(sheet)
    rows = []
    for position, cells in sorted(sheet.cells.items()):
        values = [_value(cells[place]) if place in cells else "" for place in range(max(cells) + 1)]
        struck = frozenset(place for place, cell in cells.items() if _is_struck(cell))
        rows.append(RawRow(position, values, struck, merged.get(position, {}), position in sheet.hidden))
    return rows


def _merged_values(sheet: _Sheet) -> dict[int, dict[int, Any]]:
    """Return what each row shares with the rows above it, by position and place."""
    merged: dict[int, dict[int, Any]] = {}
    last = max(sheet.cells, default=0)
    for cells in sheet.merged_ranges:
        place = cells.min_col - 1
        top = sheet.cells.get(cells.min_row, {}).get(place)
        if top is not None:
            for position in range(cells.min_row + 1, min(cells.max_row, last) + 1):
                merged.setdefault(position, {})[place] = _value(top)
    return merged


def _value(cell: Any) -> Any:
    if cell.value is None:
        return ""
    if isinstance(cell.value, list):  # text in several fonts
        return _plain_text(cell)
    # A percent sign in quotes or after a backslash is only a label, and scales nothing.
    scaled = type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    return ShownAsPercent(cell.value) if scaled else cell.value


def _plain_text(cell: Any) -> str:
    """Drop an old value that is struck through beside the new one. A superscript becomes a footnote's star."""
    is_all_struck = _is_struck(cell)
    parts = []
    for text, font in _runs(cell):
        if font.vertAlign == "superscript":
            parts.append("*")
        elif is_all_struck or not font.strike:
            parts.append(text)
    return "".join(parts)


def _is_struck(cell: Any) -> bool:
    if cell.value is None:
        return False
    if isinstance(cell.value, list):
        return all(font.strike for text, font in _runs(cell) if text.strip())
    return bool(cell.font.strike)


def _runs(cell: Any) -> Iterator[tuple[str, Any]]:
    """Yield each stretch of a cell's text with its font, which is the cell's unless it has its own."""
    for run in cell.value:
        yield (run, cell.font) if isinstance(run, str) else (run.text, run.font)
