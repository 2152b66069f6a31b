"""A column of time stamps, as people and spreadsheets spell them (docs/formats/profiles.md)."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any, Literal

from ufls_core.errors import InputError
from ufls_core.records.require import require_choice
from ufls_planner.formats.spelling import trimmed
from ufls_planner.formats.tables.cells import Row

DateOrder = Literal["dmy", "mdy"]
DATE_ORDERS = ("dmy", "mdy")
ADVICE = "write it as 2026-06-01 13:00, or as 13:00"
EXCEL_DAY_0 = datetime(1899, 12, 30)
UNIX_DAY_0 = datetime(1970, 1, 1)
NO_DATE = date(1900, 1, 1)  # stands in where a file gives only the time of day
LAST_HOUR = 25  # of the day on which clocks go back

ZONE = r"(?:\s*(?P<name>(?![ap]m\b|uhr\b|h\b)[a-z]{1,4}))?(?:\s*(?P<offset>[+-]\d\d?(?::?\d\d)?))?"
CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"(?:\s*(?P<half>[ap])\.?m\.?|\s*(?:h|uhr))?"
)
STAMP = re.compile(rf"(?:(?P<date>.+?)(?:,?\s+(?:at\s+)?|(?<=\d)[t_]))?{CLOCK}{ZONE}")
COMPACT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[t _]?(\d\d)(\d\d)(\d\d)?(?=$|[z+-])")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
# Each is tried on a date whose marks have become spaces.
NAMED_MONTH_FORMATS = [
    order.format(month=month, year=year)
    for order in ("%d {month} {year}", "{month} %d {year}", "{year} {month} %d")
    for month in ("%b", "%B")
    for year in ("%Y", "%y")
]


@dataclass(frozen=True)
class Stamp:
    """A moment, and its label in one spelling."""

    moment: datetime
    label: str
    named: bool = False  # the label is a name, and the moment only keeps its place


@dataclass(frozen=True)
class _ParsedTime:
    dates: Mapping[str, date]  # by the date order that gives each; empty for a time of day
    since_midnight: timedelta
    offset: timedelta | None = None
    zone_name: str = ""

    @property
    def form(self) -> str:
        zone = "a UTC offset" if self.offset is not None else self.zone_name.upper() or "no UTC offset"
        return f"{'a date' if self.dates else 'no date'} and {zone}"


def read_stamps(rows: Mapping[Any, Row], column: str, date_order: DateOrder | None = None) -> dict[Any, Stamp]:
    """Return the stamp of each distinct cell, given a row that holds it. What one leaves open, others settle."""
    if date_order is not None:
        require_choice("date order", date_order, DATE_ORDERS)
    if all(map(is_name, rows)):
        return _named(rows, column)
    times = {row: _parse(row, column) for row in rows.values()}
    _require_alike(times, column)
    _require_whole_hours(list(rows.values()), column)
    order = _date_order(times, column, date_order)
    moments = {}
    for cell, row in rows.items():
        parsed = times[row]
        zone = None if parsed.offset is None else timezone(parsed.offset)
        moments[cell] = datetime.combine(parsed.dates.get(order, NO_DATE), time(), zone) + parsed.since_midnight
    seconds = any(moment.second for moment in moments.values())
    return {
        cell: Stamp(moment, _label(moment, bool(times[rows[cell]].dates), seconds)) for cell, moment in moments.items()
    }


def is_name(cell: object) -> bool:
    """Return whether a cell is a name such as `2027 summer peak`: it has letters, and is no time, good or bad."""
    if not isinstance(cell, str) or re.search(r"\d:\d\d|^\W*\d+\W*[ap]\.?m\b", cell, flags=re.I):
        return False
    return any(map(str.isalpha, cell)) and _from_text(cell) is None


def _named(rows: Mapping[Any, Row], column: str) -> dict[Any, Stamp]:
    """Place named points an hour apart, in the order of the file. Letter case and spacing make no new name."""
    by_name: dict[str, Stamp] = {}
    stamps = {}
    for cell, row in rows.items():
        label = " ".join(row.label(column).split())
        moment = UNIX_DAY_0 + timedelta(hours=len(by_name))
        stamps[cell] = by_name.setdefault(label.casefold(), Stamp(moment, label, named=True))
    return stamps


def _label(moment: datetime, dated: bool, seconds: bool) -> str:
    text = moment.isoformat(" ", "seconds" if seconds else "minutes")
    if dated:
        return text
    hour = moment.hour + 24 * (moment.date() - NO_DATE).days  # so that 24:00 stays 24:00
    return f"{hour:02d}:{text.partition(':')[2]}"


def _shown(row: Row, column: str) -> str:
    return repr(str(row.cells[column]).strip()[:60])


def _parse(row: Row, column: str) -> _ParsedTime:
    if row.is_empty(column):
        raise row.error(column, "the cell is empty; give a time in every row")
    cell = row.cells[column]
    if isinstance(cell, timedelta):
        parsed = _ParsedTime({}, _rounded(cell.total_seconds())) if cell.days in (0, 1) else None
    elif isinstance(cell, datetime) and cell.year <= NO_DATE.year:  # how a spreadsheet keeps 24:00
        parsed = _ParsedTime({}, _rounded((cell - datetime(1899, 12, 31)).total_seconds()))
    elif (number := _number(cell)) is not None:
        parsed = _from_number(number)
    else:
        parsed = _from_text(str(cell))
    if parsed is None:
        problem = f"{_shown(row, column)} is not a time; {ADVICE}"
        if is_name(cell):
            problem += ", or give a name in every row"
        raise row.error(column, problem)
    return parsed


def _rounded(seconds: float, step_s: int = 1) -> timedelta:
    """Round to whole steps, since a spreadsheet that adds hours down a column drifts to 12:59:59.997."""
    return timedelta(seconds=round(seconds / step_s) * step_s)


def _number(cell: object) -> float | None:
    text = trimmed(str(cell)).replace(",", ".")
    return float(text) if re.fullmatch(r"[0-9]{1,10}(\.[0-9]*)?", text) else None


def _from_number(number: float) -> _ParsedTime | None:
    if number <= LAST_HOUR:
        return _ParsedTime({}, _rounded(number * 3600, 60))
    if 30_000 <= number < 80_000:  # a spreadsheet's days, from 1982 to 2119
        return _on(EXCEL_DAY_0 + _rounded(number * 86_400, 60))
    if 1e9 <= number < 2e9:  # Unix time; from 2e9 on, 2026060113 would be misread
        return _on(UNIX_DAY_0 + _rounded(number), UTC.utcoffset(None))
    digits = f"{number:.0f}"
    return _from_text(f"{digits:0<12}") if number.is_integer() and len(digits) in (8, 10) else None


def _on(moment: datetime, offset: timedelta | None = None) -> _ParsedTime:
    return _ParsedTime(dict.fromkeys(DATE_ORDERS, moment.date()), moment - datetime.combine(moment, time()), offset)


def _from_text(text: str) -> _ParsedTime | None:
    text = unicodedata.normalize("NFKC", trimmed(text)).casefold().replace("\u2212", "-").removeprefix("'")
    text = WEEKDAY.sub("", text) if len(text) < 80 else ""
    if compact := COMPACT.match(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + text[compact.end() :]
    if dates := _dates(text):
        return _ParsedTime(dates, timedelta())
    match = STAMP.fullmatch(text)
    if match is None:
        return None
    dates = _dates(match["date"]) if match["date"] else {}
    since_midnight = _time_of_day(match)
    if since_midnight is None or (match["date"] and not dates):
        return None
    zone_name = match["name"] or ""
    offset = match["offset"]
    if not offset and zone_name not in ("z", "utc", "gmt"):
        if zone_name and not _is_zone_name(zone_name):
            return None
        # A name such as CST stands for several offsets, so it is only required to be the same in every row.
        return _ParsedTime(dates, since_midnight, None, zone_name)
    if not dates and not zone_name:  # 01:00-02:00 is a span of time, and not an offset
        return None
    return _with_offset(dates, since_midnight, offset or "+0")


def _time_of_day(match: re.Match[str]) -> timedelta | None:
    """Return the time that `CLOCK` matched, or None if no clock shows it."""
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour %= 12
        if match["half"] == "p":
            hour += 12
    since_midnight = _rounded(3600 * hour + 60 * minute + second)
    if max(minute, second) >= 60 or since_midnight > timedelta(hours=24):
        return None
    return since_midnight


def _is_zone_name(name: str) -> bool:
    return len(name) >= 3 and name.endswith(("t", "z"))


def _with_offset(dates: Mapping[str, date], since_midnight: timedelta, text: str) -> _ParsedTime | None:
    digits = text[1:].replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    if hours > 14:
        return None
    offset = timedelta(hours=hours, minutes=minutes)
    return _ParsedTime(dates, since_midnight, -offset if text[0] == "-" else offset)


def _dates(text: str) -> dict[str, date]:
    """Return the date under each order that the text allows."""
    words = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[-/.,\s]+|(?<=\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\d)", " ", text).split()
    spaced = " ".join("sep" if word == "sept" else word for word in words)
    if len(words) != 3 or not re.search(r"[a-z]|^\d+([-/.]) ?\d+\1 ?\d+\.?$", text):
        return {}
    formats = dict.fromkeys(DATE_ORDERS, (*NAMED_MONTH_FORMATS, "%Y %m %d"))
    # With dots, the day comes first in every country that writes them.
    for order, fields in (("dmy", "%d %m"), ("mdy", "%d %m" if "." in text else "%m %d")):
        formats[order] += (f"{fields} %Y", f"{fields} %y")
    dates = {}
    for order, candidates in formats.items():
        for candidate in reversed(candidates):
            with suppress(ValueError):
                dates[order] = datetime.strptime(spaced, candidate).date()
    return {order: day for order, day in dates.items() if 1900 < day.year < 3000}


def _require_alike(times: Mapping[Row, _ParsedTime], column: str) -> None:
    first, usual = next(iter(times.items()))
    for row, parsed in times.items():
        if parsed.form != usual.form:
            raise row.error(
                column,
                f"{_shown(row, column)} has {parsed.form}, and row {first.position} has {usual.form}; write every "
                "time alike, and with its UTC offset (2026-10-25 02:00+02:00) if the clocks change",
            )


def _require_whole_hours(rows: list[Row], column: str) -> None:
    """Refuse an unclear fraction: 0.5 is 00:30 as an hour and noon to a spreadsheet, and 13.30 may be 13:30."""
    for row in rows:
        number = _number(row.cells[column])
        if number is None or number > LAST_HOUR or number.is_integer():
            continue
        if not (4 * number).is_integer() or all((_number(other.cells[column]) or 0) <= 1 for other in rows):
            problem = f"{_shown(row, column)} could be hours, hours and minutes, or a share of a day"
            raise row.error(column, f"{problem}; format the column as a time, such as 13:30")


def _date_order(times: Mapping[Row, _ParsedTime], column: str, given: str | None) -> str:
    orders = [given] if given else list(DATE_ORDERS)
    dated = {row: parsed.dates for row, parsed in times.items() if parsed.dates}
    for row, dates in dated.items():
        left = [order for order in orders if order in dates]
        if not left:
            reason = "as asked" if given else "as in the rows above"
            first = "day" if orders == ["dmy"] else "month"
            raise row.error(column, f"{_shown(row, column)} is no date with the {first} first, {reason}; {ADVICE}")
        orders = left
    for row, dates in dated.items():
        if len({dates[order] for order in orders}) > 1:
            raise _ambiguous(row, column, dates)
    return orders[0]


def _ambiguous(row: Row, column: str, dates: Mapping[str, date]) -> InputError:
    day_first = f"{dates['dmy'].day} {dates['dmy']:%B}"
    month_first = f"{dates['mdy'].day} {dates['mdy']:%B}"
    return row.error(
        column,
        f"{_shown(row, column)} could be {day_first} or {month_first}; say which with --date-order dmy or mdy "
        f"(date_order in Python), or write the date as {dates['dmy']}",
    )
