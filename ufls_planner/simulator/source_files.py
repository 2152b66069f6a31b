"""Tell which source the simulator in this process was imported from, so that compiled code is kept under that."""

import hashlib
from pathlib import Path

FOLDER = Path(__file__).parent


def _versions() -> dict[Path, tuple[int, int]]:
    """Return the time and the size of each source file, in sub-folders too."""
    # An editor's lock file, such as .#lanes.py, is a link to nothing.
    statuses = {path: path.stat() for path in sorted(FOLDER.rglob("*.py")) if path.is_file()}
    return {path: (status.st_mtime_ns, status.st_size) for path, status in statuses.items()}


_AT_IMPORT = _versions()


def imported_digest() -> bytes | None:
    """Return a digest of the source files, or None if one has changed since the package was imported.

    After such a change, nothing says whether the code in memory is the old file's or the new one's.
    """
    digest = hashlib.sha256()
    try:
        for path in _AT_IMPORT:
            digest.update(path.read_bytes())
        return digest.digest() if _versions() == _AT_IMPORT else None
    except OSError:
        return None
