"""Profiles files: time stamps in their spellings, and what is wrong or missing in a table."""

from datetime import datetime, time, timedelta

import openpyxl
import pytest

from ufls_core.errors import InputError, UflsWarning
from ufls_planner.formats.profiles_file import profiles_csv, read_profiles
from ufls_planner.formats.sources import load_grid
from ufls_planner.records.interval import MAX_INTERVALS
from ufls_study.extensions.day_schedule import synthetic_intervals

pytestmark = pytest.mark.filterwarnings("error::ufls_core.errors.UflsWarning")

GRID = load_grid("wscc9")
HEADER = ("time", "bus", "load_mw", "der_mw")
DATED, UNDATED = ["2026-06-21 00:00", "2026-06-21 13:00"], ["00:00", "13:00"]


def rows_at(*times):
    return [[at, bus, 90 + k, 10 * (k % 2)] for k, at in enumerate(times) for bus in "568"]


@pytest.fixture
def read(tmp_path):
    def read(rows, **options):
        (tmp_path / "day.csv").write_text("\n".join(";".join(map(str, row)) for row in (HEADER, *rows)), "utf-8")
        return read_profiles(tmp_path / "day.csv", GRID, **options)

    return read


def labels(intervals):
    return [interval.time for interval in intervals]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (("2026-06-21T00:00:00.000", "2026-06-21 12:59:59.997"), DATED),
        (("2026-06-21", "2026/6/21 13:00"), DATED),
        (("2026-06-20 24:00", "20260621T1300"), DATED),
        (("2026062100", "202606211300"), DATED),
        (("6/21/2026 12:00 AM", "6/21/26 1:00:00\u202fPM"), DATED),
        (("21/06/2026 0:00", "21-06-2026 13:00"), DATED),
        (("21.06.2026 00:00", "21.6.26 13.00 Uhr"), DATED),
        (("21-Jun-26 00:00", "Sunday, June 21st, 2026 1 p.m."), DATED),
        (("46194", "46194,54167"), DATED),
        (("2026-06-21 00:00 EDT", "2026-06-21 13:00 EDT"), DATED),
        (("01.06.2026 00:00", "01.06.2026 13:00"), ["2026-06-01 00:00", "2026-06-01 13:00"]),
        (("12/06/2026 23:00", "13/06/2026 00:00"), ["2026-06-12 23:00", "2026-06-13 00:00"]),
        (("2026-06-21T00:00Z", "2026-06-21 13:00 UTC"), [f"{label}+00:00" for label in DATED]),
        (("1782000000", "1782046800"), [f"{label}+00:00" for label in DATED]),
        (("2026-06-21T00:00-0500", "2026-06-21 13:00 UTC-5"), [f"{label}-05:00" for label in DATED]),
        (("0", "13"), UNDATED),
        (("12 AM", "1:00 pm"), UNDATED),
        (("0:00:00", "13h00"), UNDATED),
        (("9:00", "24:00"), ["09:00", "24:00"]),
        (("1", "1.5"), ["01:00", "01:30"]),
    ],
)
def test_spellings_in_any_row_order(read, times, expected):
    intervals = read(rows_at(*times)[::-1])
    assert labels(intervals) == expected
    assert [(each.load_mw["6"], each.der_mw["8"]) for each in intervals] == [(90, 0), (91, 10)]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ((datetime(2026, 6, 21), datetime(2026, 6, 21, 12, 59, 59, 997_000)), DATED),
        ((time(0), time(13)), UNDATED),
        ((timedelta(hours=23), timedelta(hours=24)), ["23:00", "24:00"]),
        ((time(23), datetime(1900, 1, 1)), ["23:00", "24:00"]),
    ],
)
def test_a_workbook_s_own_dates_and_times(tmp_path, cells, expected):
    book = openpyxl.Workbook()
    for row in (HEADER, *rows_at(*cells)):
        book.active.append(row)
    book.save(tmp_path / "day.xlsx")
    assert labels(read_profiles(tmp_path / "day.xlsx", GRID)) == expected


def test_named_points_keep_the_order_of_the_file(read):
    rows = rows_at("Peak", "2027 light load", "sunny noon")
    rows[1][0], rows[7][0] = " peak", "Sunny\u00a0 noon"
    intervals = read(rows)
    assert [(each.time, each.load_mw["6"]) for each in intervals] == [
        ("Peak", 90),
        ("2027 light load", 91),
        ("sunny noon", 92),
    ]


@pytest.mark.parametrize("times", [("peak", "13:00"), ("21 Juni 2026 12:00", "21 Juni 2026 13:00"), ("13 PM", "14 PM")])
def test_a_bad_time_is_not_taken_for_a_name(read, times):
    with pytest.raises(InputError, match=r"row 2, column time: .* is not a time"):
        read(rows_at(*times))


def test_day_and_month_are_never_guessed(read):
    rows = rows_at("01/06/2026 00:00", "01/06/2026 01:00")
    with pytest.raises(InputError, match=r"row 2, column time: .*1 June or 6 January.*--date-order"):
        read(rows)
    assert read(rows, date_order="dmy")[0].time == "2026-06-01 00:00"
    assert read(rows, date_order="mdy")[0].time == "2026-01-06 00:00"


def test_daylight_saving(read):
    autumn = ("2026-10-25 01:00+02:00", "2026-10-25 02:00+02:00", "2026-10-25 02:00+01:00", "2026-10-25 03:00+01:00")
    assert [(each.time, each.duration_h) for each in read(rows_at(*autumn))] == [(at, 1) for at in autumn]
    with pytest.raises(InputError, match=r"row 8, column time: .*duplicate of row 5.*clocks go back"):
        read(rows_at(*(at[:16] for at in autumn)))
    with pytest.warns(UflsWarning, match="the 2 h after 2026-03-29 01:00.*clocks go forward"):
        spring = read(rows_at("2026-03-29 00:00", "2026-03-29 01:00", "2026-03-29 03:00", "2026-03-29 04:00"))
    assert [each.duration_h for each in spring] == [1, 2, 1, 1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        *(((0, text), "is not a time") for text in ("noon", "25:00", "1:60", "13 PM", "96", "-1", "01:00-02:00")),
        (("2026-02-28 00:00", "2026-02-30 00:00"), "is not a time"),
        ((0, ""), "empty"),
        ((0, 0.5), "share of a day"),
        ((13, "13.30"), "hours and minutes"),
        (("2026-06-21 00:00", "01:00"), "no date"),
        (("2026-06-21 00:00", "2026-06-21 01:00Z"), "a UTC offset"),
        (("2026-11-01 01:00 EDT", "2026-11-01 01:00 EST"), "EST.*EDT"),
        (("21/06/2026 00:00", "06/22/2026 00:00"), "no date with the day first"),
    ],
)
def test_a_bad_time_names_its_row(read, times, message):
    with pytest.raises(InputError, match=f"day.csv, row 5, column time: .*{message}"):
        read(rows_at(*times))


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ([[1, 77, 90, 0]], "row 7, column bus: bus '77' is not in"),
        ([[1, 6, 90, 0]], "row 7, column time: bus '6' at 01:00 is a duplicate of row 6"),
        ([], "row 5, column bus: 01:00 has no row for bus '8', which row 4"),
        ([[1, 8, "NaN", 0]], "row 7, column load_mw"),
        ([[1, 8, 90, -1]], "row 7, column der_mw: -1 is not allowed"),
        ([[1, 8, 90, 900]], "row 5, column der_mw: at 01:00, DER covers all the load"),
        ([[1, 8, -900, 0]], "row 5, column load_mw: at 01:00, .*nothing to shed"),
    ],
)
def test_a_bad_row_is_named(read, last, message):
    with pytest.raises(InputError, match=f"day.csv, {message}"):
        read(rows_at(0, 1)[:-1] + last)


def test_what_is_assumed_is_said(read):
    with pytest.warns(UflsWarning, match=r"keep the grid's load \(190.0 MW\).*6, 8"):
        (only,) = read([[0, 5, 100, 20]])
    assert (only.duration_h, only.applied_to(GRID).net_load_mw) == (1, 270)
    with pytest.warns(UflsWarning, match="check that the load is in MW"):
        read([[0, bus, 90_000, 0] for bus in "568"])
    with pytest.warns(UflsWarning, match="no DER is given"):
        read([[0, bus, 90, ""] for bus in "568"])


def test_no_rows_and_too_many(read):
    with pytest.raises(InputError, match="no rows"):
        read([])
    with pytest.raises(InputError, match=f"more than {MAX_INTERVALS} times"):
        read(rows_at(*(datetime(2026, 1, 1) + timedelta(hours=k) for k in range(MAX_INTERVALS + 1))))


def test_written_profiles_read_back(tmp_path):
    intervals = synthetic_intervals(GRID, 96)
    (tmp_path / "day.csv").write_text(profiles_csv(intervals))
    assert read_profiles(tmp_path / "day.csv", GRID) == intervals
