"""Writing a set of files into a folder, all or nothing."""

import shutil
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from ufls_core.errors import InputError


def write_folder(folder: str | Path, files: Mapping[str, str | bytes]) -> None:
    """Add or replace `files`, named relative to `folder`, and leave all else in it alone.

    After an error or an interrupt the folder is as it was. Text is UTF-8, its line ends untouched.
    """
    folder = Path(folder)
    for name in files:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise InputError(f"{name!r} would be written outside {folder}; give a name inside it")
    try:
        with ExitStack() as undo:
            _make_folder(folder, undo)
            # Inside the folder, so that every rename stays on one file system.
            staging = folder / f".{uuid.uuid4().hex}.partial"
            staging.mkdir()
            undo.callback(shutil.rmtree, staging)
            for number, content in enumerate(files.values()):
                (staging / f"new{number}").write_bytes(content.encode() if isinstance(content, str) else content)
            for number, name in enumerate(files):
                _put_in_place(staging / f"new{number}", folder / name, staging / f"old{number}", undo)
            undo.pop_all()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}); close any program that has its files open, "
            "or choose another folder"
        ) from None
    shutil.rmtree(staging, ignore_errors=True)


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for each in reversed((folder, *folder.parents)):
        if not each.exists():
            each.mkdir()
            undo.callback(each.rmdir)
        elif not each.is_dir():
            raise InputError(f"{each}: this is a file, and a folder is needed there; choose another name")


def _put_in_place(new: Path, target: Path, backup: Path, undo: ExitStack) -> None:
    if target.is_dir():
        raise InputError(f"{target}: this is a folder, and a file must go there; move it or choose another place")
    _make_folder(target.parent, undo)
    if target.exists():
        shutil.copy2(target, backup)  # a copy, so that the name is never missing, even after a crash
        shutil.copymode(target, new)
        new.replace(target)
        undo.callback(backup.replace, target)
    else:
        new.replace(target)
        undo.callback(target.unlink)
