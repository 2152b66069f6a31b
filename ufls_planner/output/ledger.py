"""Which command last wrote each file of an output folder, so that a rerun can tell its own files from a user's."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ufls_planner.output.folder_writer import as_bytes

LEDGER_NAME = ".ufls-written.json"


class _Entry(NamedTuple):
    command: str
    sha256: str


class Ledger:
    """For each file name, a command and a checksum. If the ledger is lost or damaged, no file is a command's own."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            stored = json.loads((folder / LEDGER_NAME).read_bytes())
            self._entries = {name: _Entry(str(each["command"]), str(each["sha256"])) for name, each in stored.items()}
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            self._entries = {}

    def names_of(self, command: str) -> list[str]:
        """Return the files that `command` wrote and that are still there, edited or not."""
        written = (name for name, entry in self._entries.items() if entry.command == command)
        return [name for name in written if (self._folder / name).is_file()]

    def unedited_writer(self, name: str) -> str | None:
        """Return the command that left a file exactly as it is, or None if none did."""
        entry = self._entries.get(name)
        return entry.command if entry and entry.sha256 == self._checksum_on_disk(name) else None

    def would_lose(self, name: str, content: str | bytes, command: str) -> bool:
        """Say whether `command` would, by writing `content`, replace something that it did not write itself."""
        if not (self._folder / name).is_file() or self.unedited_writer(name) == command:
            return False
        return self._checksum_on_disk(name) != _checksum(content)

    def text_after(self, command: str, files: Mapping[str, str | bytes], removed: list[str]) -> str:
        """Return the ledger's text once `command` has written `files` and taken `removed` away."""
        entries = self._entries | {name: _Entry(command, _checksum(content)) for name, content in files.items()}
        kept = {name: entry._asdict() for name, entry in entries.items() if name not in removed}
        return json.dumps(kept, indent=1, sort_keys=True) + "\n"

    def _checksum_on_disk(self, name: str) -> str | None:
        try:
            with (self._folder / name).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return None


def _checksum(content: str | bytes) -> str:
    return hashlib.sha256(as_bytes(content)).hexdigest()
