"""How people and spreadsheets spell headings, labels and numbers."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from ufls_planner.formats.vocabulary import TRUTH, UNIT_WORDS
from ufls_planner.wording import shortened

# A spreadsheet runs a cell that starts with one of these. "#" would start a comment.
SPECIAL_STARTS = ("=", "+", "-", "@", "#")
PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
CHECK_MARKS = ("\u2713", "\u2714")
FOOTNOTE_MARK = re.compile(r"(?<=\S)\s*([*\u2020\u2021\u00b9\u00b2\u00b3\u2070-\u2079\u1d43-\u1d4d]+|\[\d\d?\])\s*$")
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
PLAIN_SPACES = INVISIBLE | dict.fromkeys(map(ord, "\u00a0\u2007\u202f"), " ")
# For each decimal mark, the numbers that use it, with or without thousands separators.
NUMBER_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?[0-9])([0-9]*|[1-9][0-9]{{0,2}}([{other} '\u2019][0-9]{{3}})+)"
        rf"(\{mark}[0-9]*)?([eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def heading(text: object) -> str:
    """Return a heading in one spelling: `Load (MW)` and ` LOAD_MW` are both `load_mw`."""
    return re.sub(r"[\W_]+", "_", str(text).translate(INVISIBLE).casefold()).strip("_")


def likely_meant(word: str, known: Iterable[str]) -> str | None:
    """Return the known name that `word` misspells, or that it gives without its unit."""
    known = list(known)
    stems = {stem.replace("_", "") for stem in (word, word.rpartition("_")[0])} - {""}
    unitless = [name for name in known if name.rpartition("_")[0].replace("_", "") in stems]
    misspelt = difflib.get_close_matches(word, known, n=1, cutoff=0.8)
    return next(iter(misspelt + unitless), None)


def trimmed(text: str) -> str:
    """Return text without outer spaces or invisible characters, and with no-break spaces as spaces."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text.translate(PLAIN_SPACES)).strip()


def without_footnote_mark(text: str) -> str:
    """Return text without a star, a dagger, a superscript or a [1] at its end."""
    mark = FOOTNOTE_MARK.search(text, max(len(text) - 10, 1))
    return text[: mark.start()] if mark else text


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not trimmed(cell)


def quoted(cell: object) -> str:
    """Return a cell as a message shows it."""
    return repr(shortened(str(cell).strip(), 40))


def truth(cell: object) -> bool | None:
    """Return whether a cell says yes or no, or None if it says neither."""
    text = _tidy_label(str(cell))
    if text in CHECK_MARKS:
        return True
    if text.startswith("-"):  # -1 is not 1
        return None
    return TRUTH.get(heading(text))


def number_and_unit(cell: object) -> tuple[str, str]:
    """Split a cell such as `30 cyc` into its number and its unit, in one spelling. The unit is "" if it has none."""
    text = without_footnote_mark(trimmed(str(cell))).lower().replace("%", "pct")
    number = text.removesuffix(".").rstrip("abcdefghijklmnopqrstuvwxyz")
    unit = UNIT_WORDS.get(text[len(number) :].removesuffix("."))
    return (number, unit) if unit else (text, "")


def _tidy_label(text: str) -> str:
    text = trimmed(text)
    whole_number = re.fullmatch(r"(-?[0-9]+)[.,](?!000$)0+", text)  # 1.000 may be a thousand
    return whole_number[1] if whole_number else text


def _needs_apostrophe(text: str) -> bool:
    text = text.lstrip("'")
    would_run = text.startswith(SPECIAL_STARTS) and not PLAIN_NUMBER.fullmatch(text)
    return would_run or _tidy_label(text) != text


def label_as_cell(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would run, or that reading would tidy."""
    return f"'{label}" if _needs_apostrophe(label) else label


def cell_as_label(cell: str) -> str:
    """Undo `label_as_cell`. Stray spaces go, and 1.0 is the label 1."""
    return cell[1:] if cell.startswith("'") and _needs_apostrophe(cell) else _tidy_label(cell)


def values_by_decimal_mark(text: str) -> dict[str, float]:
    """Return the value of `text` under each decimal mark that it allows: `1,234` has two, and `abc` none."""
    text = unicodedata.normalize("NFKC", text.translate(INVISIBLE)).strip().replace("\u2212", "-")
    return {
        mark: float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in NUMBER_WITH_MARK.items()
        if pattern.fullmatch(text)
    }


class KnownNames:
    """Finds the name that a label refers to, even if it differs in letter case or has lost leading zeros."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = set(names)
        self._loose: dict[str, str | None] = {}
        for name in self._exact:
            key = self._key(name)
            self._loose[key] = None if key in self._loose else name

    def find(self, label: str) -> str:
        """Return the one name that fits. If there is none, the label itself, for its record to refuse."""
        if label in self._exact:
            return label
        return self._loose.get(self._key(label)) or label

    @staticmethod
    def _key(label: str) -> str:
        return label.lstrip("0") if label.isdecimal() else trimmed(label).casefold()
