"""The lesson in a real JupyterLab, driven through a real browser."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

LESSON = Path(__file__).parents[2] / "nbs" / "tutorials" / "02_lesson.ipynb"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PATIENCE = 120  # seconds: a limit for hangs, not a measure of speed


@pytest.fixture
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("PPLS_REQUIRE_BROWSER") else pytest.skip
        give_up(f"none of {', '.join(BROWSERS)} is on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture
def lesson_url(tmp_path):
    """A JupyterLab of its own on loopback, with a copy of the lesson that has no outputs."""
    notebook = json.loads(LESSON.read_text())
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            cell.update(outputs=[], execution_count=None)
    (tmp_path / LESSON.name).write_text(json.dumps(notebook))

    settings = tmp_path / "config/lab/user-settings/@jupyterlab"
    for plugin, values in {
        "notebook-extension/tracker": {"windowingMode": "none"},  # render cells off screen too
        "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    }.items():
        (settings / plugin).parent.mkdir(parents=True)
        (settings / f"{plugin}.jupyterlab-settings").write_text(json.dumps(values))

    token = secrets.token_hex()
    folders = {f"JUPYTER_{k.upper()}_DIR": str(tmp_path / k) for k in ("config", "data", "runtime")}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += ["--LabApp.extension_manager=readonly", f"--ServerApp.root_dir={tmp_path}"]
    with open(tmp_path / "lab.log", "w") as log:
        env = {**os.environ, **folders, "JUPYTER_TOKEN": token}
        server = subprocess.Popen(command, env=env, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + PATIENCE
        while not list(tmp_path.glob("runtime/jpserver-*-open.html")):
            assert server.poll() is None and time.monotonic() < deadline, Path(log.name).read_text()
            time.sleep(0.2)
        port = json.loads(next(tmp_path.glob("runtime/jpserver-*.json")).read_text())["port"]
        yield f"http://127.0.0.1:{port}/lab/tree/{LESSON.name}?token={token}"
    finally:
        server.terminate()
        server.wait(PATIENCE)


def slider(explorer, label):
    name = explorer.page.get_by_text(label, exact=True)
    return explorer.locator(".widget-slider").filter(has=name)


def pixels(explorer):
    return explorer.locator("img").evaluate(
        """async image => {
            await image.decode();
            const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight);
            const pen = canvas.getContext("2d");
            pen.drawImage(image, 0, 0);
            const bytes = pen.getImageData(0, 0, canvas.width, canvas.height).data;
            return bytes.reduce((hash, byte) => (31 * hash + byte) | 0, 0);
        }"""
    )


def test_the_explorers_answer_their_controls_in_jupyterlab(browser, lesson_url):
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * PATIENCE)
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(1000 * PATIENCE)
    page.goto(lesson_url)
    page.get_by_text("| Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()

    explorers = page.locator(".jp-OutputArea .widget-vbox")
    expect(explorers).to_have_count(4)
    noise, turning, solvers, components = explorers.all()

    def changes(explorer, act):
        readout = explorer.locator(".widget-html-content")
        picture, numbers = pixels(explorer), readout.text_content()
        act()
        expect(readout).not_to_have_text(numbers)
        assert pixels(explorer) != picture and "not updated" not in readout.text_content()

    def nudge(explorer, label, key="ArrowRight"):
        changes(explorer, lambda: slider(explorer, label).locator(".noUi-handle").press(key))

    nudge(noise, "noise level")
    nudge(noise, "fitted r", "ArrowLeft")
    changes(noise, noise.get_by_role("button", name="New draw").click)
    nudge(turning, "towards a tie")
    nudge(solvers, "iteration")
    changes(components, slider(components, "r").locator(".noUi-base").click)
    changes(components, lambda: components.get_by_placeholder("part of a name").fill("H3N"))
    expect(components).to_contain_text("found: IgG")
    solvers.locator(".widget-play button").first.click()
    expect(slider(solvers, "iteration").locator(".widget-readout")).to_have_text("2000")
    expect(solvers).to_contain_text("EM -2,562.55")

    expect(page.locator(".jp-OutputArea img")).to_have_count(5)  # one plain figure, no duplicates
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
    if folder := os.environ.get("PPLS_SCREENSHOTS"):
        for name, explorer in zip(
            ["noise", "identifiability", "em", "components"], explorers.all()
        ):
            explorer.screenshot(path=Path(folder) / f"{name}.png")
