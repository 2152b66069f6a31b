"""The unit that stands for an area's net import, which the area loses as it separates."""

from ufls_core.records.grid import Generator, Grid

TIES = "ties"


def tie_unit(grid: Grid) -> Generator | None:
    """Return the unit named `ties`, in any letter case, if the grid has one."""
    return next((unit for unit in grid.generators if unit.name.casefold() == TIES), None)
