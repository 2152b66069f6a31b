"""The playground and the notebooks' links in a real JupyterLab, driven by headless Chromium: `make test-browser`."""

import json
import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ufls_study.playground import Playground
from ufls_study.playground.session import YOURS

pytestmark = pytest.mark.browser

ROOT = Path(__file__).parents[2]
LAPTOP = {"width": 1440, "height": 900}
PATIENCE_S = 180
QUIET_CHROMIUM = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def lab_options():
    """The options that `make lab` starts JupyterLab with."""
    (options,) = re.findall(r"jupyter lab (.*)", (ROOT / "Makefile").read_text(encoding="utf-8"))
    return shlex.split(options)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A JupyterLab of its own, on loopback, that sees a copy of the project and none of the user's settings."""
    tmp_path = tmp_path_factory.mktemp("lab")
    for folder in ("notebooks", "docs"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "scratch" / "results").mkdir(parents=True)
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    token = secrets.token_hex()
    environment = {**os.environ, **{name: str(tmp_path / f".{name}") for name in folders}, "JUPYTER_TOKEN": token}
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), environment["PATH"]])
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"),
        *lab_options(),
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    log = tmp_path / "server.log"
    with (
        log.open("w") as stream,
        subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=stream, stderr=stream) as server,
    ):
        try:
            deadline = time.monotonic() + PATIENCE_S
            while "is running at" not in log.read_text():
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.2)
            (details,) = Path(environment["JUPYTER_RUNTIME_DIR"]).glob("jpserver-*.json")
            port = json.loads(details.read_text())["port"]
            yield lambda path: f"http://127.0.0.1:{port}/{path}?reset&token={token}"
        finally:
            server.terminate()


@pytest.fixture
def page():
    from playwright.sync_api import expect, sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert chromium, "this test needs chromium on the path"
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM)
        page = browser.new_page(viewport=LAPTOP)
        page.set_default_timeout(PATIENCE_S * 1000)
        yield page
        browser.close()


def test_links_to_the_docs_open_rendered_and_scratch_is_in_reach(lab, page):
    from playwright.sync_api import expect

    page.goto(lab("lab"))
    files = page.locator(".jp-DirListing-item")
    files.filter(has_text="00_calibration").dblclick()
    page.get_by_role("link", name="Assumptions").click()
    expect(page.locator(".jp-MarkdownViewer h1")).to_contain_text("Assumptions")
    expect(page.locator(".jp-MarkdownViewer table").first).to_be_visible()

    page.locator(".jp-BreadCrumbs-home").click()
    files.filter(has_text="scratch").dblclick()
    expect(files).to_have_count(1)
    expect(files).to_contain_text("results")


def test_a_user_moves_the_controls_and_optimises(lab, page):
    from playwright.sync_api import expect

    reference = Playground()

    def expect_redrawn(act, **changes):
        before = image.get_attribute("src")
        act()
        reference.redraw(**changes)
        result = reference.results[YOURS]
        expect(table).to_contain_text(f"Nadir{result.nadir_hz:.3f} Hz")
        expect(table).to_contain_text(f"Load shed{result.tls_pct:.2f} %")
        expect(image).not_to_have_attribute("src", before)

    def slider(label):
        return page.locator(".widget-slider", has_text=label)

    def type_in(label, text):
        slider(label).locator(".widget-readout").fill(text)
        page.keyboard.press("Enter")

    page.goto(lab("lab/tree/notebooks/extensions/10_playground.ipynb"))
    expect(page.get_by_text("Python 3 (ipykernel) | Idle")).to_be_visible()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu-item[data-command='runmenu:run-all']").click()
    image, table = page.locator("img.widget-image"), page.locator(".widget-html table")
    expect(table).to_contain_text(f"{reference.results[YOURS].nadir_hz:.3f} Hz")
    page.screenshot(path=ROOT / "scratch" / "playground_opened.png")
    expect(page.get_by_label("Outage", exact=True)).to_be_in_viewport(timeout=5000)
    expect(image).to_be_in_viewport(ratio=0.9, timeout=5000)

    expect_redrawn(lambda: page.get_by_label("Outage", exact=True).select_option("31+38 (24.1 %)"), outage="31+38")
    expect_redrawn(lambda: slider("Inertia").locator(".noUi-handle").press("ArrowLeft"), inertia_factor=0.95)
    expect_redrawn(lambda: type_in("DER", "20"), der_pct=20)
    expect_redrawn(lambda: type_in("Stage 1, Hz", "59.6"), thresholds_hz=(59.6, 59.3, 59.1, 58.9))
    expect_redrawn(lambda: type_in("Stage 1, %", "5"), stages_pct=(5, 7.5, 7.5, 7.5))

    page.get_by_role("button", name="Optimise").click()
    expect(table).to_contain_text("Optimised")
    expect(page.locator(".widget-html", has_text="lower bound")).to_contain_text("outage 31+38")
    expect_redrawn(lambda: page.get_by_label("Clock", exact=True).select_option("Continuous time"), clock="replay")

    expect(image).to_have_js_property("naturalWidth", 704)
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
    page.screenshot(path=ROOT / "scratch" / "playground.png")
