"""Writing a set of files into a folder, all or nothing."""

import errno
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ufls_core.errors import InputError

BACKUP_PREFIX = "backup-"


def write_folder(
    folder: str | Path,
    files: Mapping[str, str | bytes],
    *,
    back_up: Collection[str] = (),
    set_aside: Collection[str] = (),
) -> Path | None:
    """Add or replace `files`, named relative to `folder`, and leave all else in it alone.

    The files named in `back_up` are first copied to a new subfolder, backup-1 or the next number, and those in
    `set_aside` are moved there. Return that subfolder, if one was needed.
    After an error or an interrupt the folder is as it was. Text is UTF-8, its line ends untouched.
    """
    folder = Path(folder)
    backup = None
    for name in (*files, *back_up, *set_aside):
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise InputError(f"{name!r} would be written outside {folder}; give a name inside it")
    with _naming(folder), ExitStack() as undo:
        _make_folder(folder, undo)
        # Inside the folder, so that every rename stays on one file system.
        staging = folder / f".{uuid.uuid4().hex}.partial"
        staging.mkdir()
        undo.callback(shutil.rmtree, staging)
        for number, (name, content) in enumerate(files.items()):
            with _naming(folder / name):
                (staging / f"new{number}").write_bytes(as_bytes(content))
        if back_up or set_aside:
            backup = _new_backup_folder(folder, undo)
            for name in {*back_up, *set_aside}:
                with _naming(folder / name, "kept as a backup"):
                    _keep(folder / name, backup / name, undo, move=name in set_aside)
        for number, name in enumerate(files):
            with _naming(folder / name):
                _put_in_place(staging / f"new{number}", folder / name, staging / f"old{number}", undo)
        undo.pop_all()
    shutil.rmtree(staging, ignore_errors=True)
    return backup


def as_bytes(content: str | bytes) -> bytes:
    """Return the bytes that `write_folder` puts on disk for `content`."""
    return content.encode() if isinstance(content, str) else content


@contextmanager
def _naming(path: Path, action: str = "written") -> Iterator[None]:
    """Turn a failure of the system into an error that names the user's path, not a temporary one."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "free some space" if is_full else "close any program that has it open"
        problem = f"cannot be {action} ({error.strerror or error})"
        raise InputError(f"{path}: {problem}; {remedy}, or choose another folder") from None


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for each in reversed((folder, *folder.parents)):
        if not each.exists():
            each.mkdir()
            undo.callback(each.rmdir)
        elif not each.is_dir():
            raise InputError(f"{each}: this is a file, and a folder is needed there; choose another name")


def _new_backup_folder(folder: Path, undo: ExitStack) -> Path:
    """Make a folder whose number is above every earlier backup's."""
    endings = (path.name.removeprefix(BACKUP_PREFIX) for path in folder.glob(f"{BACKUP_PREFIX}*"))
    last = max((int(ending) for ending in endings if ending.isdecimal()), default=0)
    backup = folder / f"{BACKUP_PREFIX}{last + 1}"
    backup.mkdir()
    undo.callback(backup.rmdir)
    return backup


def _keep(source: Path, kept: Path, undo: ExitStack, *, move: bool) -> None:
    _make_folder(kept.parent, undo)
    if move:
        source.replace(kept)
        undo.callback(kept.replace, source)
    else:
        undo.callback(kept.unlink, missing_ok=True)
        shutil.copy2(source, kept)


def _put_in_place(new: Path, target: Path, old: Path, undo: ExitStack) -> None:
    if target.is_dir():
        raise InputError(f"{target}: this is a folder, and a file must go there; move it or choose another place")
    _make_folder(target.parent, undo)
    if target.exists():
        shutil.copy2(target, old)  # a copy, so that the name is never missing, even after a crash
        shutil.copymode(target, new)
        new.replace(target)
        undo.callback(old.replace, target)
    else:
        new.replace(target)
        undo.callback(target.unlink)
