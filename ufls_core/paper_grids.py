"""The paper's two grids. They are plain grid folders, so the planner's reader gives the same records."""

import csv
import tomllib
from pathlib import Path
from typing import Any

from ufls_core.records.grid import Branch, Bus, Generator, Grid

DATA_FOLDER = Path(__file__).parent / "data"
PAPER_GRIDS = ("ieee39", "wscc9")
LABEL_COLUMNS = ("bus", "from_bus", "to_bus", "generator")


def read_paper_grid(name: str) -> Grid:
    """Return one of `PAPER_GRIDS`."""
    folder = DATA_FOLDER / name
    options = tomllib.loads((folder / "grid.toml").read_text(encoding="utf-8"))
    return Grid(
        buses=tuple(Bus(row.pop("bus"), **row) for row in _read_rows(folder / "buses.csv")),
        branches=tuple(Branch(**row) for row in _read_rows(folder / "branches.csv")),
        generators=tuple(Generator(row.pop("generator"), **row) for row in _read_rows(folder / "generators.csv")),
        name=options["name"],
        nominal_hz=float(options["nominal_hz"]),
        base_mva=float(options["base_mva"]),
    )


def _read_rows(path: Path) -> list[dict[str, Any]]:
    with path.open(encoding="utf-8", newline="") as file:
        return [
            {column: cell if column in LABEL_COLUMNS else float(cell) for column, cell in row.items() if cell}
            for row in csv.DictReader(file)
        ]
