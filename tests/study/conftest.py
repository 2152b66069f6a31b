import pytest
from study.notebook_support import ROOT

from ufls_study.workspace import OUTPUT_VARIABLE


@pytest.fixture
def output(tmp_path, monkeypatch):
    """The folder that notebooks write to. They read the published results, and solve in this process."""
    monkeypatch.setenv(OUTPUT_VARIABLE, str(tmp_path))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.chdir(ROOT / "notebooks")
    return tmp_path
