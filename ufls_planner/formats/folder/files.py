"""Find the files of a grid folder, in any letter case and in any kind of table."""

from collections.abc import Iterable
from pathlib import Path

from ufls_core.errors import InputError

TABLE_SUFFIXES = (".csv", ".xlsx", ".tsv")


def files_named(folder: Path, names: Iterable[str]) -> list[Path]:
    wanted = set(names)
    try:
        return sorted(path for path in folder.iterdir() if path.name.lower() in wanted)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}); check the path and its permissions") from None


def only_file(folder: Path, names: Iterable[str]) -> Path | None:
    paths = files_named(folder, names)
    if len(paths) > 1:
        raise InputError(f"{folder}: it holds both {paths[0].name} and {paths[1].name}; keep only one")
    return paths[0] if paths else None


def table_file(folder: Path, table: str) -> Path | None:
    return only_file(folder, (table + suffix for suffix in TABLE_SUFFIXES))
