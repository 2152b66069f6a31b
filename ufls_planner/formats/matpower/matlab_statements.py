"""Split MATLAB code into its statements."""

import re
from collections.abc import Iterator
from pathlib import Path

from ufls_core.errors import InputError

TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""  # after a value, an apostrophe transposes it
QUOTES = "'\""
CONTINUED = "\v"  # stands for a line end after "...", so that lines can still be counted
BLOCK_COMMENT = r"^[ \t]*%\{[ \t]*$(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z)"
# Text is matched too, so that a % inside it starts no comment.
COMMENT = re.compile(
    rf"{BLOCK_COMMENT}|(?=[{QUOTES}%#]|\.\.)(?:(?P<text>{TEXT})|[%#].*|(?P<continued>\.\.\..*\n))", re.MULTILINE
)
PLAIN_MATRIX = rf"\[[^\[\](){{}}{QUOTES}]*\]"  # it is passed in one step
TOKEN = re.compile(rf"{PLAIN_MATRIX}|{TEXT}|(?P<opens>[\[({{])|(?P<closes>[\])}}])|(?P<ends>[;,\n])")


def statements(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with its first line, without comments."""
    text = COMMENT.sub(_in_place_of_comment, text.replace(CONTINUED, " "))
    depth = 0
    start = 0
    line = 1
    for found in TOKEN.finditer(text + "\n"):
        if found["opens"]:
            depth += 1
        elif found["closes"]:
            depth -= 1
        elif found["ends"] and depth == 0:
            if statement := text[start : found.start()].strip():
                yield line, statement
            line += sum(text.count(end, start, found.end()) for end in ("\n", CONTINUED))
            start = found.end()
    if depth:
        raise InputError(f"{path}, line {line}: a bracket is not matched, so the file may be cut short; close it")


def _in_place_of_comment(found: re.Match[str]) -> str:
    if found["text"]:
        return found["text"]
    return CONTINUED if found["continued"] else "\n" * found[0].count("\n")
