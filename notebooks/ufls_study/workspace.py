"""Where a notebook reads and writes. Only `make reproduce` and `make extensions` change `results/` and `figures/`."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ufls_core.atomic import write_atomically
from ufls_core.errors import InputError
from ufls_core.store import Store, store_key
from ufls_planner.plots.style import figure_bytes
from ufls_study.latex import latex_table

OUTPUT_VARIABLE, FRESH_VARIABLE, SOLVER_VARIABLE = "UFLS_OUTPUT", "UFLS_FRESH", "UFLS_SOLVER"
DECIMALS = 4


def repository_root() -> Path:
    """The checkout that holds the working folder; elsewhere, the working folder itself."""
    here = Path.cwd()
    marks = ("notebooks", "ufls_core", "Makefile")
    return next((folder for folder in (here, *here.parents) if all((folder / m).exists() for m in marks)), here)


class Workspace:
    """By hand: writes under `scratch/`, and reuses the published solves whose inputs and code are unchanged.

    `make reproduce` names an empty output folder and turns that reuse off.
    """

    def __init__(self) -> None:
        root = repository_root()
        output = Path(os.environ.get(OUTPUT_VARIABLE) or root / "scratch")
        self.results, self.figures = output / "results", output / "figures"
        self._published = root / "results"
        self.store = Store(
            self.results / "solves", [] if os.environ.get(FRESH_VARIABLE) else [self._published / "solves"]
        )
        self.solver = os.environ.get(SOLVER_VARIABLE) or "auto"

    def find(self, name: str) -> Path:
        """A file or folder under results/ from an earlier notebook: this workspace's, or else the published."""
        for folder in (self.results, self._published):
            if (folder / name).exists():
                return folder / name
        raise InputError(f"results/{name} does not exist yet; run the notebook that writes it, or make reproduce")

    def csv(self, name: str, frame: pd.DataFrame, decimals: int = DECIMALS) -> pd.DataFrame:
        """Write results/NAME.csv, and return the rounded frame that it holds."""
        rounded = frame.round(decimals).reset_index(drop=True)
        floats = rounded.select_dtypes("float").columns
        rounded[floats] += 0.0  # no "-0.0"
        write_atomically(self.results / f"{name}.csv", rounded.to_csv(index=False, lineterminator="\n"))
        return rounded

    def page(self, name: str, text: str) -> None:
        """Write results/NAME.md."""
        write_atomically(self.results / f"{name}.md", text)

    def table(self, name: str, frame: pd.DataFrame) -> pd.DataFrame:
        """Write results/tables/NAME.csv and .tex, and return the frame for display."""
        write_atomically(self.results / "tables" / f"{name}.tex", latex_table(frame))
        return self.csv(f"tables/{name}", frame)

    def figure(self, name: str, figure: Figure) -> "Picture":
        """Write figures/NAME.png and .pdf, and return a picture for display."""
        for file_format in ("png", "pdf"):
            write_atomically(self.figures / f"{name}.{file_format}", figure_bytes(figure, file_format))
        return Picture(figure)

    def stored(self, kind: str, inputs: object, compute: Callable[[], object], *, code: str) -> Any:
        """The JSON value of `compute()`, reused while `inputs` and the module `code` are unchanged."""
        key = store_key(kind, inputs, code=code)
        value = self.store.load(key)
        if value is None:
            value = json.loads(json.dumps(compute()))
            self.store.save(key, value, code=code)
        return value


class Picture:
    """A figure as a notebook shows it."""

    def __init__(self, figure: Figure) -> None:
        self._png = figure_bytes(figure, dpi=130)

    def _repr_png_(self) -> bytes:
        return self._png

    def __repr__(self) -> str:
        return "<figure>"
