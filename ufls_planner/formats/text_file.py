"""The one place where a user's file is opened and decoded."""

import codecs
import re
import stat
import warnings
from pathlib import Path

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.sizes import MAX_FILE_BYTES

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# From the stand-ins that Python gives to bytes that are not UTF-8.
WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
DOS_END_OF_FILE = "\x1a"


def read_bytes(path: Path) -> bytes:
    """Return the content of an ordinary file within the size limit."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a folder or a device; name a file")
        if status.st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the file is over the limit of {MAX_FILE_BYTES // 2**20} MB; check that it is the right one"
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path and its permissions") from None


def decode(path: Path, content: bytes) -> str:
    """Return the text, in the encoding that the file marks; unmarked, in UTF-16, UTF-8 or Windows-1252."""
    encoding = _marked_encoding(content) or _unmarked_utf_16(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8"):
            raise InputError(f"{path}: this is damaged {encoding.upper()}, or not text; save it as UTF-8") from None
        # Byte by byte, because a file that two editors have saved can hold both.
        text = content.decode("utf-8", "surrogateescape").translate(WINDOWS_1252)
        odd = re.search(r"[^\x00-\x7f]{3,20}", text)
        if odd and "\0" not in text:
            message = f"{path.name}: read as Windows-1252, which gives {odd[0]!r}; if that is wrong, save it as UTF-8"
            warnings.warn(message, UflsWarning, stacklevel=2)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte shows that this is not plain text; save it as UTF-8 text")
    return text.lstrip("\ufeff").rstrip(DOS_END_OF_FILE)


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in MARKED_ENCODINGS.items() if content.startswith(mark)), None)


def _unmarked_utf_16(content: bytes) -> str | None:
    """Know UTF-16 by its zeros: in Latin text, every other byte is one."""
    start = content[:400]
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    if 4 * max(even_zeros, odd_zeros) <= len(start):
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def read_text(path: Path) -> str:
    """Return a file's text, with every kind of line end as a line feed."""
    return decode(path, read_bytes(path)).replace("\r\n", "\n").replace("\r", "\n")
