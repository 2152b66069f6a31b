"""Tell a row of text, such as a footnote or the title of a section, from a row of data."""

import re
from collections.abc import Sequence
from typing import Any

from ufls_planner.formats.spelling import is_blank, number_and_unit, trimmed, values_by_decimal_mark
from ufls_planner.formats.tables.rows import says_total

# "Note: ...", "Approved by: ...", or the mark of a footnote.
NOTE_START = re.compile(r"[^\W\d][^:]{0,30}:(\s|$)|[*†‡¹²³]|[(\[]\w[)\]](\s|$)")
SECTION_TITLE = re.compile(r"(ufls )?(stage|step|block)\s*\w{1,4}", re.IGNORECASE)
FEWEST_WORDS_OF_A_SENTENCE = 4


def is_text_row(cells: Sequence[Any], *, has_sections: bool) -> bool:
    """Say whether a row is only text. With `has_sections`, any lone text is; otherwise it may be a name."""
    first, *others = (cell for cell in cells if not is_blank(cell))
    if not isinstance(first, str) or _is_number(first) or says_total(first):
        return False
    text = trimmed(first)
    if NOTE_START.match(text):
        return not any(map(_is_number, others))
    if len(others) == 1:  # Stage 1, 59.3 Hz
        return has_sections and bool(SECTION_TITLE.fullmatch(text)) and number_and_unit(others[0])[1] == "hz"
    if others or _is_unsplit_row(text):
        return False
    return has_sections or len(text.split()) >= FEWEST_WORDS_OF_A_SENTENCE


def _is_number(cell: object) -> bool:
    return bool(values_by_decimal_mark(number_and_unit(cell)[0]))


def _is_unsplit_row(text: str) -> bool:
    """Say whether this is a row of data with the wrong delimiter, which must be refused and not passed over."""
    for delimiter in (",", ";", "\t", "|"):
        if sum(map(_is_number, text.split(delimiter))) >= 2:
            return True
    words = text.split()
    return sum(map(_is_number, words)) > len(words) / 2
