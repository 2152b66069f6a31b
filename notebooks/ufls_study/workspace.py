"""Where a notebook reads and writes. Only the runner changes `results/` and `figures/`."""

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
from ufls_planner.formats.spelling import label_as_cell
from ufls_planner.plots.style import figure_bytes
from ufls_study.latex import latex_table

OUTPUT_VARIABLE, FRESH_VARIABLE, SOLVER_VARIABLE = "UFLS_OUTPUT", "UFLS_FRESH", "UFLS_SOLVER"
DECIMALS = 4


def repository_root() -> Path:
    """Return the checkout that holds the working folder; elsewhere, the working folder itself."""
    here = Path.cwd()
    marks = ("notebooks", "ufls_core", "Makefile")
    return next((folder for folder in (here, *here.parents) if all((folder / m).exists() for m in marks)), here)


class Workspace:
    """A notebook's files. Run by hand, it writes under `scratch/`, and reuses the published solves that still apply.

    `make reproduce` names an empty output folder and turns that reuse off.
    """

    def __init__(self) -> None:
        root = repository_root()
        output = Path(os.environ.get(OUTPUT_VARIABLE) or root / "scratch")
        self.results, self.figures = output / "results", output / "figures"
        self._published = root / "results"
        self.by_hand = not os.environ.get(FRESH_VARIABLE)
        self.store = Store(self.results / "solves", [self._published / "solves"] if self.by_hand else [])
        self.solver = os.environ.get(SOLVER_VARIABLE) or "auto"
        self._announced: set[str] = set()

    def find(self, name: str) -> Path:
        """Return what an earlier notebook wrote under results/: this workspace's copy, or else the published one.

        By hand, it says when the input is not the published one.
        """
        if (self.results / name).exists():
            if self.by_hand and name not in self._announced:
                self._announced.add(name)
                print(
                    f"Using {name} from {self.results.parent.name}/results/. Delete it there to use the published one."
                )
            return self.results / name
        if (self._published / name).exists():
            return self._published / name
        raise InputError(f"results/{name} does not exist yet; run the notebook that writes it, or make reproduce")

    def csv(self, name: str, frame: pd.DataFrame, decimals: int = DECIMALS) -> pd.DataFrame:
        """Write results/NAME.csv, and return the rounded frame that it holds. No text can run as a formula."""
        rounded = frame.round(decimals).reset_index(drop=True)
        floats = rounded.select_dtypes("float").columns
        rounded[floats] += 0.0  # no "-0.0"
        escaped = rounded.map(_as_cell).rename(columns=_as_cell)
        write_atomically(self.results / f"{name}.csv", escaped.to_csv(index=False, lineterminator="\n"))
        self._announced.add(f"{name}.csv")  # its own output is no input
        return rounded

    def page(self, name: str, text: str) -> None:
        """Write results/NAME.md."""
        write_atomically(self.results / f"{name}.md", text)

    def table(self, name: str, frame: pd.DataFrame) -> pd.DataFrame:
        """Write results/tables/NAME.csv and .tex, and return the frame for display."""
        write_atomically(self.results / "tables" / f"{name}.tex", latex_table(frame, name))
        return self.csv(f"tables/{name}", frame)

    def figure(self, name: str, figure: Figure) -> "Picture":
        """Write figures/NAME.png and .pdf, and return a picture for display."""
        for file_format in ("png", "pdf"):
            write_atomically(self.figures / f"{name}.{file_format}", figure_bytes(figure, file_format))
            figure.set_layout_engine("none")  # laying it out is half of the work, and once is enough
        return Picture(figure)

    def stored(self, kind: str, inputs: object, compute: Callable[[], object], *, code: str) -> Any:
        """Return the JSON value of `compute()`, reused while `inputs` and the module `code` are unchanged."""
        key = store_key(kind, inputs, code=code)
        value = self.store.load(key)
        if value is None:
            value = json.loads(json.dumps(compute()))
            self.store.save(key, value, code=code)
        return value


def _as_cell(value: Any) -> Any:
    return label_as_cell(value) if isinstance(value, str) else value


class Picture:
    """A figure as a notebook shows it."""

    def __init__(self, figure: Figure) -> None:
        self._png = figure_bytes(figure, dpi=130)

    def _repr_png_(self) -> bytes:
        return self._png

    def __repr__(self) -> str:
        return "<figure>"
