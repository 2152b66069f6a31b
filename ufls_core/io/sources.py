"""Open a grid by name or path."""

import csv
from pathlib import Path

from ufls_core.records.grid import Branch, Bus, Generator, Grid

DATA_FOLDER = Path(__file__).parent.parent / "data"


def load_grid(source: str | Path) -> Grid:
    """A built-in grid."""

    def rows(table: str) -> list[dict[str, str]]:
        return list(csv.DictReader((DATA_FOLDER / source / f"{table}.csv").read_text().splitlines()))

    return Grid(
        tuple(Bus(row["bus"], float(row["load_mw"])) for row in rows("buses")),
        tuple(Branch(row["from_bus"], row["to_bus"], float(row["x_pu"])) for row in rows("branches")),
        tuple(
            Generator(row.pop("generator"), row.pop("bus"), **{key: float(text) for key, text in row.items()})
            for row in rows("generators")
        ),
        name=str(source),
    )
