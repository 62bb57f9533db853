"""Times the dashboard in Chromium by the browser's own clock, from an action to a painted chart."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from playwright.sync_api import Locator, Page, sync_playwright

from gbst_core.comparison.plan import Plan
from gbst_core.workspace import Run, Selection, StoredPortfolio, open_project

harness: Any = import_module("tests.browser.harness")  # by name, because it has no annotations

# The clock starts when the mouse button is released, and stops after the first frame in which
# the marks of every watched chart differ from those before.
_STOPWATCH = """([selectors, patience]) => {
  const marks = selector => [...document.querySelectorAll(
    `${selector} .js-plotly-plot :is(.js-line, .point, .point path, .bartext, .hm image, canvas)`
  )].map(mark => mark.outerHTML).join();
  window.stopwatch = new Promise((resolve, reject) => {
    addEventListener("pointerup", released => {
      const before = selectors.map(marks);
      const look = () => {
        if (selectors.map(marks).every((now, at) => now && now !== before[at]))
          setTimeout(() => resolve(performance.now() - released.timeStamp));
        else if (performance.now() - released.timeStamp > patience)
          reject(new Error(`Not redrawn: ${selectors}`));
        else requestAnimationFrame(look);
      };
      requestAnimationFrame(look);
    }, {once: true, capture: true});
  });
}"""


def prepare(workspace: Path, path: Path, plan: Plan) -> tuple[StoredPortfolio, Run]:
    """Store a portfolio, train on it and select both, without clicks."""
    project = open_project(workspace)
    stored = project.read(project.add_upload(path.name, path))
    run = project.start_run(stored, plan)
    while run.status().active:
        time.sleep(0.2)
    if run.status().state != "finished":
        raise RuntimeError(f"Training on {path.name} did not finish: {run.status()}")
    project.save_selection(Selection(stored.upload_id, stored.id, run.id))
    return stored, run


@contextmanager
def open_tab(folder: Path) -> Iterator[tuple[Page, Any]]:
    """A laptop-sized tab on the home page, and its server, whose workspace is folder/workspace."""
    server = harness.Server(folder).start()
    try:
        with sync_playwright() as playwright:
            page = harness.launch(playwright).new_page(viewport={"width": 1440, "height": 900})
            page.set_default_timeout(harness.PATIENCE)
            harness.visit(page, server)
            yield page, server
    finally:
        server.kill()


@contextmanager
def dashboard(path: Path, plan: Plan) -> Iterator[tuple[Page, Any]]:
    """`open_tab` on a temporary workspace in which `plan` was trained on the file."""
    with tempfile.TemporaryDirectory() as folder:
        prepare(Path(folder) / "workspace", path, plan)
        with open_tab(Path(folder)) as opened:
            yield opened


def time_click(page: Page, target: Locator, *charts: str) -> float:
    """Seconds from a click until the charts with these keys are painted; with none, any chart."""
    _arm(page, charts)
    target.click()
    return _read(page)


def time_page(page: Page, title: str, *charts: str) -> float:
    """`time_click` on a page's link in the menu."""
    link = page.get_by_test_id("stSidebarNav").get_by_role("link", name=title)
    return time_click(page, link, *charts)


def time_slider(page: Page, slider: Locator, share: float, *charts: str) -> float:
    """Drag an stSlider element to a share of its length. Seconds from release to painted charts."""
    slider.scroll_into_view_if_needed()
    track = slider.bounding_box()
    thumb = slider.get_by_test_id("stSliderThumbValue").first.locator("..").bounding_box()
    assert track is not None and thumb is not None
    level = thumb["y"] + thumb["height"] / 2
    page.mouse.move(thumb["x"] + thumb["width"] / 2, level)
    page.mouse.down()
    page.mouse.move(track["x"] + share * track["width"], level, steps=4)
    page.wait_for_timeout(150)  # the drag's own frames are not part of the wait
    _arm(page, charts)
    page.mouse.up()
    return _read(page)


def _arm(page: Page, charts: tuple[str, ...]) -> None:
    selectors = [f".st-key-chart-{key}" for key in charts] or ["[data-testid=stMain]"]
    page.evaluate(_STOPWATCH, [selectors, harness.PATIENCE])


def _read(page: Page) -> float:
    milliseconds = page.evaluate("window.stopwatch")
    harness.settle(page)
    return float(milliseconds) / 1000
