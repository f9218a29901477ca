"""The lesson in a real JupyterLab, driven through a real browser."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import ppls_nb as ppls

LESSON = Path(__file__).parents[2] / "nbs" / "tutorials" / "02_lesson.ipynb"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PATIENCE = 120  # seconds: a limit for hangs, not a measure of speed


NAMES = ["noise", "identifiability", "em", "components"]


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
    notebook["cells"].append(
        {**next(c for c in notebook["cells"] if "outputs" in c), "source": "", "id": "empty"}
    )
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
        try:
            server.wait(15)
        except subprocess.TimeoutExpired:  # it can hang while a kernel is starting
            server.kill()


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


def screenshot(target, name):
    if folder := os.environ.get("PPLS_SCREENSHOTS"):
        target.screenshot(path=Path(folder) / f"{name}.png")


def choose(page, menu, item):
    page.get_by_role("menuitem", name=menu, exact=True).click()
    page.locator(".lm-Menu").get_by_text(item, exact=True).click()


def sign(explorer):
    return explorer.locator(".ppls-stale, .ppls-working")


def check_the_controls(noise, turning, solvers, components):
    from playwright.sync_api import expect

    def changes(explorer, act):
        readout = explorer.locator(".ppls-readout")
        picture, numbers = pixels(explorer), readout.text_content()
        act()
        expect(readout).not_to_have_text(numbers)
        expect(sign(explorer)).to_have_count(0)
        assert pixels(explorer) != picture and "not updated" not in readout.text_content()

    def nudge(explorer, label, key="ArrowRight"):
        changes(explorer, lambda: slider(explorer, label).locator(".noUi-handle").press(key))

    nudge(noise, "noise level")
    nudge(noise, "fitted r", "ArrowLeft")
    changes(noise, noise.get_by_role("button", name="New draw").click)
    box = noise.locator("input[type=number]").first
    changes(noise, lambda: (box.fill("310"), box.press("Enter")))
    expect(box).to_have_value("300")
    nudge(turning, "rotate by (°)")
    nudge(turning, "towards a tie")
    nudge(solvers, "iteration")
    nudge(components, "component")
    changes(components, lambda: components.get_by_placeholder("part of a name").fill("H3N"))
    expect(components).to_contain_text("found: IgG")
    components.get_by_text("More options for the model").click()
    assert components.get_by_label("transform").input_value() == "nothing"
    components.get_by_label("adjust for").select_option("group")
    expect(components).to_contain_text("coloured by 'group' and also adjusted for it")
    assert components.bounding_box()["height"] < 768 - 140
    solvers.locator(".widget-play button").first.click()
    expect(solvers.locator("input[type=number]")).to_have_value("2000")
    expect(solvers).to_contain_text("EM -2,562.55")


FILLS_THE_WINDOW = """width => [...document.querySelectorAll(".ppls-explorer")].every(
    explorer => 0.65 * width < explorer.offsetWidth && explorer.offsetWidth < width
)"""


def check_the_sizes(page, explorers):
    """On a laptop and on a projector, the whole fits the window, and the words come first."""
    from playwright.sync_api import expect

    for width, height in ((1920, 1080), (1366, 768)):
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(FILLS_THE_WINDOW, arg=width)
        for name, explorer in zip(NAMES, explorers):
            explorer.evaluate("element => element.scrollIntoView()")
            expect(sign(explorer)).to_have_count(0)
            screenshot(page, f"{name}-{width}")
            whole, picture = explorer.bounding_box(), explorer.locator("img").bounding_box()
            words = explorer.locator(".ppls-readout").bounding_box()
            assert picture["width"] > 0.75 * whole["width"] and words["y"] < picture["y"]
            assert explorer.locator("img").evaluate("i => i.naturalWidth") >= picture["width"]
            assert picture["y"] + picture["height"] - whole["y"] <= whole["height"] < height - 140


def check_hovering(components):
    """The spot of a sample lies on its dot, and shows its name."""
    spot = components.locator("i[data-tip^='HC_10:']")
    tip = "spot => getComputedStyle(spot, '::after').content"
    assert spot.evaluate(tip) == "none"
    spot.hover()
    assert "HC_10: t = " in spot.evaluate(tip)
    screenshot(components, "hover")
    under_it = spot.evaluate(
        """spot => {
            const image = spot.closest(".ppls-frame").querySelector("img");
            const [at, frame] = [spot.getBoundingClientRect(), image.getBoundingClientRect()];
            const pen = new OffscreenCanvas(frame.width, frame.height).getContext("2d");
            pen.drawImage(image, 0, 0, frame.width, frame.height);
            const [x, y] = [at.x + at.width / 2 - frame.x, at.y + at.height / 2 - frame.y];
            return [...pen.getImageData(x, y, 1, 1).data];
        }"""
    )
    assert under_it[2] - under_it[0] > 80  # the blue of the healthy


def check_the_hardest_corner(noise, turning):
    """It is marked while it is worked on, and the next explorer answers in the meantime."""
    from playwright.sync_api import expect

    noise.evaluate(
        """explorer => {
            window.signs = [];
            const note = () => signs.push(explorer.querySelector(".ppls-frame").textContent);
            new MutationObserver(note).observe(explorer, {subtree: true, childList: true});
        }"""
    )
    for label in ("noise level", "fitted r", "specific var.", "samples N", "features p"):
        slider(noise, label).locator(".noUi-handle").press("End")
    expect(noise.locator(".ppls-working")).to_be_visible()
    screenshot(noise, "busy")
    turning.get_by_label("flip sign of").select_option("w₁ only")
    expect(turning).to_contain_text("Σ changes by up to 0.")
    for label in ("features p", "samples N"):
        slider(noise, label).locator(".noUi-handle").press("Home")
    expect(sign(noise)).to_have_count(0)
    expect(noise).to_contain_text("PO2PLS")
    assert "Out of date" in noise.page.evaluate("signs.join()")


WAITING = """() => [...document.querySelectorAll(".ppls-frame")].map(
    frame => getComputedStyle(frame, "::after").content.includes("Out of date") ? 1 : 0
).join("")"""


def check_a_busy_kernel(page, turning, folder):
    """While another cell runs, the picture of a moved slider is marked, and no other."""
    page.wait_for_function(f"({WAITING})() == '0000'")
    cell = page.locator(".jp-CodeCell").last
    cell.locator(".cm-content").click()
    page.keyboard.insert_text(
        "import os, time\nprint('has', 'begun')\nwhile not os.path.exists('go'): time.sleep(0.05)"
    )
    page.keyboard.press("Control+Enter")
    cell.get_by_text("has begun").wait_for()
    slider(turning, "towards a tie").locator(".noUi-handle").press("ArrowRight")
    page.wait_for_function(f"({WAITING})() == '0100'")
    (folder / "go").touch()
    page.wait_for_function(f"({WAITING})() == '0000'")


def check_the_stills(page):
    from playwright.sync_api import expect

    stills = page.locator(".ppls-still:visible")
    expect(stills).to_have_count(4)
    expect(stills.first).to_contain_text("run this cell")
    expect(stills.first).to_contain_text("noise level 0.9; samples N 20; features p 10")
    expect(page.locator(".jp-OutputArea img:visible")).to_have_count(5)
    expect(page.locator(".jp-OutputArea .jupyter-widgets:visible")).to_have_count(0)


def running_lesson(browser, lesson_url):
    """The page after all cells have run, and its four explorers."""
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * PATIENCE)
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(1000 * PATIENCE)
    page.goto(lesson_url)
    page.get_by_text("| Idle").wait_for()
    choose(page, "Run", "Run All Cells")
    expect(page.locator(".ppls-explorer")).to_have_count(4)
    explorers = page.locator(".ppls-explorer").all()
    expect(page.locator(".jp-OutputArea img:visible")).to_have_count(5)  # and one plain figure
    return page, explorers


def test_typing_never_reaches_the_shortcuts_of_the_notebook(browser, lesson_url):
    from playwright.sync_api import expect

    page, explorers = running_lesson(browser, lesson_url)
    noise, _, solvers, _ = explorers
    for box, typed, nearest in (
        (solvers.locator("input[type=number]"), "1900", "2000"),
        (noise.locator("input[type=number]").last, "0.3", "0.25"),
    ):
        box.click(click_count=3)
        page.keyboard.type(typed)
        page.keyboard.press("Enter")
        expect(box).to_have_value(nearest)
    expect(solvers).to_contain_text("EM -2,562.55")

    cells = page.locator(".jp-Cell").count()
    focusable = ".noUi-handle, .widget-readout, select, input, button, img"
    for explorer in explorers:
        for target in explorer.locator(focusable).locator("visible=true").all():
            if target.evaluate("element => element.tagName") == "IMG":
                target.click(force=True)
            else:
                target.focus()
            page.keyboard.type("b00")  # a new cell, and a restart
            assert page.locator(".jp-Cell").count() == cells, target
    expect(page.locator(".jp-Dialog")).to_have_count(0)

    slider(noise, "true r").locator(".noUi-handle").focus()
    with page.expect_response(lambda r: r.request.method == "PUT" and LESSON.name in r.url):
        page.keyboard.press("Control+s")
    page.locator(".jp-CodeCell .jp-InputPrompt").last.click()
    page.keyboard.type("b")  # outside the explorers, the same key is a shortcut
    expect(page.locator(".jp-Cell")).to_have_count(cells + 1)


def test_the_lesson_in_jupyterlab(browser, lesson_url, tmp_path):
    from playwright.sync_api import expect

    page, explorers = running_lesson(browser, lesson_url)
    check_the_sizes(page, explorers)
    check_hovering(explorers[3])
    check_the_controls(*explorers)
    check_the_hardest_corner(*explorers[:2])
    check_a_busy_kernel(page, explorers[1], tmp_path)
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)

    choose(page, "Kernel", "Restart Kernel…")
    with page.expect_response(re.compile("/restart")):
        page.locator(".jp-Dialog .jp-mod-accept").click()
    page.get_by_text("| Idle").wait_for()
    check_the_stills(page)

    with page.expect_response(lambda r: r.request.method == "PUT" and LESSON.name in r.url):
        choose(page, "File", "Save Notebook")
    page.reload()
    page.get_by_text("| Idle").wait_for()
    dead_widgets = page.get_by_text(re.compile("model not found|Loading widget"))
    expect(dead_widgets).to_have_count(4)
    expect(dead_widgets.locator("visible=true")).to_have_count(0)
    check_the_stills(page)
    page.locator(".ppls-still").first.scroll_into_view_if_needed()
    screenshot(page, "reopened")


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
def test_the_report_shows_whole_and_asks_for_nothing(browser, tmp_path):
    data, path = ppls.datasets.igg_glycans(), tmp_path / "report.html"
    ppls.report(ppls.fit(data.x, data.y, 2), path, title="<img src=x.png>")
    page, requests = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert requests == [path.as_uri()] and page.locator("h1").text_content() == "<img src=x.png>"
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 500).length") == 6
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366
    screenshot(page.locator("body"), "report")
