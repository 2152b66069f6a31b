"""What notebook 08 reads, and the check that all of it comes from one interpretation of the paper."""

import pandas as pd

from ufls_core.errors import InputError
from ufls_study.calibration import load_reading
from ufls_study.case_files import ExportedCase, read_case
from ufls_study.cases import CASE_NAMES, DER_CASES, DER_KEYS, FIT_KEYS, reading_changes
from ufls_study.parameters import Changes, recorded_changes
from ufls_study.workspace import Workspace

# The notebook that writes each table. A case's folder comes from the same one as its table.
WRITTEN_BY = {
    "reading": "00",
    "validation": "01",
    "pareto": "03",
    "gamma1": "03",
    "case1": "04",
    "case2": "05",
    "case3": "06",
    "case4": "07",
    "case4_no_der": "07",
}


def read_table(workspace: Workspace, name: str) -> pd.DataFrame:
    """Read a table that an earlier notebook wrote, and tell the workspace of any changes that it was made with."""
    table = pd.read_csv(workspace.find(f"tables/{name}.csv"))
    workspace.note_changes(f"tables/{name}", recorded_changes(table))
    return table


def read_cases(workspace: Workspace) -> dict[str, ExportedCase]:
    """Read the paper's cases, and tell the workspace of the changes in them and in the other inputs of notebook 08.

    Raises:
        InputError: The inputs differ in their outages, their machines or their DER.
    """
    cases = {name: read_case(workspace.find(f"{name}/grid").parent) for name in CASE_NAMES}
    inputs = {name: recorded_changes(read_table(workspace, name)) for name in WRITTEN_BY if name != "reading"}
    for name, exported in cases.items():
        workspace.note_changes(name, exported.case.changes)
        inputs[name] |= exported.case.changes
    del inputs["validation"]  # it is on another grid
    inputs["reading"] = reading_changes(load_reading(workspace))
    for key in ("outages", "grid", *FIT_KEYS):
        _require_alike(workspace, key, inputs)
    for key in DER_KEYS:
        _require_alike(workspace, key, {name: inputs[name] for name in ("reading", *DER_CASES)})
    return cases


def _require_alike(workspace: Workspace, key: str, inputs: dict[str, Changes]) -> None:
    """Refuse inputs that differ in one part of the `Reading`. The cases may all override a default of notebook 00."""
    notebooks: dict[str, set[str]] = {}
    for name, changes in inputs.items():
        if name != "reading" or key in changes:
            notebooks.setdefault(changes.get(key, "the default"), set()).add(WRITTEN_BY[name])
    if len(notebooks) > 1:
        values = ", but ".join(f"{value} in notebook {', '.join(sorted(each))}" for value, each in notebooks.items())
        raise InputError(
            f"the inputs come from different readings of the paper: {key} is {values}; run those notebooks again "
            f"with the same parameters, or delete {workspace.results.parent.name}/results to use the published ones"
        )
