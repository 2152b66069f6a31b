"""Open a grid or settings from whatever names them: a built-in name, a folder or a file."""

import os
import warnings
from collections.abc import Collection
from pathlib import Path

from ufls_core import paper_grids
from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.grid import Grid
from ufls_core.records.require import require_kind
from ufls_core.records.settings import Settings
from ufls_planner.formats.folder.grid_folder import read_grid
from ufls_planner.formats.settings_file import read_settings
from ufls_planner.records.presets import PRESETS, preset_settings

BUILT_IN_FOLDERS = {name: paper_grids.DATA_FOLDER / name for name in paper_grids.PAPER_GRIDS}
BUILT_IN_FOLDERS["ieee39_textbook"] = Path(__file__).parent.parent / "data" / "ieee39_textbook"
CASE_SUFFIXES = (".m", ".raw")
# What the files of other programs are, and the kind of file that each can be saved as.
OTHER_FORMATS = {
    ".sav": ("a saved case of PSS/E or PSLF", ".raw"),
    ".rawx": ("a case in PSS/E's JSON format", ".raw"),
    ".epc": ("a case in PSLF's format", ".raw"),
    ".pwb": ("a case in PowerWorld's format", ".raw"),
    ".aux": ("a PowerWorld auxiliary file", ".raw or .dyr"),
    ".dyd": ("a dynamics file in PSLF's format", ".dyr"),
    ".snp": ("a PSS/E snapshot", ".dyr"),
    ".dyrx": ("a dynamics file in PSS/E's JSON format", ".dyr"),
}


def built_in_grids() -> tuple[str, ...]:
    """Return the names that `load_grid` knows."""
    return tuple(sorted(BUILT_IN_FOLDERS))


def load_grid(source: str | Path, dynamics: str | Path | None = None) -> Grid:
    """Open a built-in grid by name, a grid folder, a MATPOWER `.m` file or a PSS/E `.raw` file.

    `dynamics` is a PSS/E `.dyr` file (for a `.m` or `.raw`) or a generators table. Whatever is assumed,
    approximated or ignored is reported as a `UflsWarning`. A built-in name wins over a folder of that
    name: write `./ieee39`, or pass a `Path`, for the folder.
    """
    dynamics = None if dynamics is None else _path(dynamics)
    if dynamics and dynamics.suffix.lower() in CASE_SUFFIXES:
        raise InputError(
            f"{dynamics}: this is a case, and no dynamics; give a .dyr file or a generators table as those"
        )
    is_built_in = isinstance(source, str) and source.lower() in built_in_grids()
    path = BUILT_IN_FOLDERS[str(source).lower()] if is_built_in else _path(source)
    if is_built_in and Path(source).is_dir():
        message = f"{source} is the built-in grid; write ./{source} for the folder of that name"
        warnings.warn(message, UflsWarning, stacklevel=2)
    if path.is_dir():
        if dynamics and dynamics.suffix.lower() == ".dyr":
            raise InputError(
                f"{dynamics}: a .dyr file goes with a .raw or .m file; for {source}, give a generators CSV"
            )
        return read_grid(path, generators=dynamics)
    if path.suffix.lower() == ".dyr":
        raise InputError(f"{source}: a .dyr file holds no network; give the .raw file, and this one as its dynamics")
    if path.suffix.lower() in CASE_SUFFIXES:
        from ufls_planner.formats.case_grid import read_case

        return read_case(path, dynamics)
    problem = "this kind of file is not a grid" if path.exists() else "there is no such grid"
    raise InputError(
        f"{source}: {problem}; give a grid folder, a MATPOWER .m file, a PSS/E .raw file "
        f"or one of {', '.join(built_in_grids())}"
    )


def load_settings(source: str | Path, grid: Grid, used_columns: Collection[str] = ()) -> Settings:
    """Open settings that fit `grid`: a file, a preset's name or `"none"`. A name wins over a file of that name."""
    require_kind("grid", grid, Grid)
    if isinstance(source, str) and source.lower() == "none":
        return Settings()
    if isinstance(source, str) and source.lower() in PRESETS:
        return preset_settings(grid, source.lower())
    path = _path(source)
    if not path.exists():
        raise InputError(f"{source}: there is no such settings file; give a file, none, or one of {', '.join(PRESETS)}")
    return read_settings(path, grid, used_columns)


def _path(source: str | Path) -> Path:
    """Return the path that a user gave, unless it cannot be opened or is known to be of a format that is not read."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a {type(source).__name__} is not a name or a path; give one as text or as a Path")
    if source == "":
        raise InputError("a file name is empty; give a name or a path")
    try:
        path = Path(source).expanduser()
        path.exists()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{source}: this path cannot be opened ({error}); check it") from None
    if path.suffix.lower() in OTHER_FORMATS and path.is_file():
        kind, suffix = OTHER_FORMATS[path.suffix.lower()]
        raise InputError(f"{source}: this is {kind}, which is not read; save or convert it as a PSS/E {suffix} file")
    return path
