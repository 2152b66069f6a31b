"""The phrases and the CSV cells that every layer shares."""

import math

from ufls_planner.formats.tables.writer import results_csv
from ufls_planner.wording import counted, first_few


def test_a_list_is_cut_only_where_that_is_shorter():
    assert first_few("abcd") == "a, b, c, d"
    assert first_few("abcde") == "a, b, c and 2 more"
    assert first_few(range(1003), 2, "+") == "0+1 and 1,001 more"


def test_counts_have_their_plurals():
    assert [counted(1, "bus"), counted(0, "bus"), counted(2, "branch")] == ["1 bus", "0 buses", "2 branches"]
    assert counted(1200, "battery", "batteries") == "1,200 batteries"


def test_results_are_rounded_to_six_decimals():
    row = [True, 1.23456789, -1e-9, math.nan, None, 0, 2.0]
    assert results_csv("abcdefg", [row]).splitlines()[1] == "true,1.234568,0,,,0,2"
