import pytest

from ufls_core import Settings, load_grid, simulate


@pytest.fixture(scope="session", autouse=True)
def compiled_simulator():
    """Compile first, so that no test meets the message that says so."""
    simulate(load_grid("ieee39_textbook"), Settings(), "30", horizon_s=0.1)
