"""No command destroys a file: what it did not write itself is kept, and it says so."""

import errno
from dataclasses import replace
from pathlib import Path

import pytest
from cli_support import snapshot, ufls

from ufls_core import InputError, load_grid, load_settings, write_grid
from ufls_core.records.equipment import Load
from ufls_planner.cli import build_parser
from ufls_planner.cli.destination import write_files
from ufls_planner.cli.terminal import WarningLog
from ufls_planner.formats.settings_file import settings_csv
from ufls_planner.output.folder_writer import write_folder
from ufls_planner.output.ledger import LEDGER_NAME

EXPORT = ("info", "wscc9", "--export", "out", "--json")
CHECK = ("check", "wscc9", "--max-imbalance", 30, "--jobs", 1, "--out", "out", "--json", "--settings")
DESIGN = {"settings.csv": "designed", "settings.dyr": "records", "outages.csv": "outages", "report.html": "design"}


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path("out")


def design(files, *more):
    """Write `files` as `ufls design` does, without its search, and return the warnings."""
    notes = WarningLog()
    write_files(build_parser().parse_args(["design", "wscc9", "--out", "out", *more]), files, notes)
    return "\n".join(notes.messages)


def texts(folder):
    return {path.name: path.read_text() for path in folder.glob("[a-z]*.*")}


def test_a_rerun_replaces_its_own_files_without_a_word(out):
    ufls(*EXPORT)
    assert ufls("info", "ieee39", *EXPORT[2:]).json["warnings"] == []
    assert design(DESIGN) == design(dict.fromkeys(DESIGN, "another")) == ""
    assert not list(out.glob("backup*"))


def test_an_edited_grid_is_kept_whole_each_time(out):
    ufls(*EXPORT)
    edited = [load_grid("wscc9").with_inertia_scaled(factor) for factor in (2, 3)]
    for number, grid in enumerate(edited, start=1):
        write_grid(grid, out)
        run = ufls(*EXPORT)
        (warning,) = run.json["warnings"]
        assert run.status == 0
        assert "generators.csv" in warning and f"backup-{number}" in warning and warning in run.err
    assert ufls(*EXPORT).json["warnings"] == []
    assert [load_grid(out / name) for name in ("backup-1", "backup-2", ".")] == [*edited, load_grid("wscc9")]


def test_a_table_of_an_earlier_grid_is_set_aside(out):
    plain = load_grid("wscc9")
    detailed = replace(plain, buses=tuple(replace(bus, loads=(Load("A", 1.0),)) for bus in plain.buses))
    write_grid(detailed, out)
    assert any("moved bus_loads.csv" in warning for warning in ufls(*EXPORT).json["warnings"])
    assert not (out / "bus_loads.csv").exists()
    assert (load_grid(out), load_grid(out / "backup-1")) == (plain, detailed)


@pytest.mark.parametrize("ledger", [None, "", "[]", '{"settings.csv": 1}', '{"settings.csv": {}}'])
def test_a_hand_made_file_is_kept_whatever_the_ledger_holds(out, ledger):
    write_folder(out, {"settings.csv": "mine", "backup-7/settings.csv": "older"})
    if ledger is not None:
        (out / LEDGER_NAME).write_text(ledger)
    assert "backup-8" in design(DESIGN)
    assert [texts(out / name)["settings.csv"] for name in ("backup-7", "backup-8", ".")] == [
        "older",
        "mine",
        "designed",
    ]


def test_a_stale_export_never_stays_beside_a_new_design(out):
    design(DESIGN)
    later = {"settings.csv": "later", "report.html": "later", "outages.csv": "later"}
    assert "moved settings.dyr" in design(later)
    assert (texts(out), texts(out / "backup-1")) == (later, {"settings.dyr": "records"})
    (out / "settings.dyr").write_text("mine")
    assert "does not describe the settings.dyr" in design(later)
    assert texts(out)["settings.dyr"] == "mine"


def test_an_input_is_never_moved(out):
    design(DESIGN)
    assert "does not describe the settings.dyr" in design({"report.html": "later"}, "--dynamics", "out/settings.dyr")
    assert texts(out)["settings.dyr"] == "records"


@pytest.mark.parametrize(("settings", "is_other"), [("none", True), ("out/settings.csv", False)])
def test_a_check_in_the_folder_of_a_design(out, settings, is_other):
    files = DESIGN | {"settings.csv": settings_csv(load_settings("conventional", load_grid("wscc9")))}
    design(files)
    first, second = ufls(*CHECK, settings), ufls(*CHECK, settings)
    assert first.status == second.status == ufls(*CHECK[:6], "--settings", settings).status < 2
    assert texts(out / "backup-1") == files
    assert texts(out)["settings.csv"] == files["settings.csv"]
    for run, has_backup in ((first, True), (second, False)):
        said = "\n".join(run.json["warnings"])
        assert ("backup-" in said, "does not describe the settings.csv, settings.dyr" in said) == (has_backup, is_other)


def test_a_failed_write_names_its_path_and_leaves_no_backup(out, monkeypatch):
    design(DESIGN)
    (out / "settings.csv").write_text("mine")
    before, rename = snapshot(out), Path.replace

    def locked(source, target):
        if target == out / "report.html":
            raise PermissionError(errno.EACCES, "Permission denied")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match=r"out.report.html: cannot be written \(Permission denied\)"):
        design({"settings.csv": "later", "report.html": "later"})
    assert snapshot(out) == before
