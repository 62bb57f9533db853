"""How long the dashboard takes to start, and each page to draw its stored results, in Chromium."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from playwright.sync_api import Page, sync_playwright

from benchmarks.accuracy import CASES
from benchmarks.browser import harness, open_tab, prepare
from benchmarks.results import Result, at_most
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis, stored_pdfs
from pages.shell.navigation import PAGES

READING = 3_000  # milliseconds on the home page before the first click
SLOWEST = 5

# From the click until the new page's script has ended and every one of its charts has marks.
_STOPWATCH = """patience => {
  const all = selector => [...document.querySelectorAll(selector)];
  const heading = () => all("[data-testid=stMain] h1")[0]?.textContent;
  const before = heading();
  const drawn = () => heading() && heading() !== before
    && all("[data-test-script-state=notRunning]").length
    && !all("[data-stale=true], [data-testid=stSkeleton]").length
    && all("[class*=st-key-chart-]").every(
      card => !card.offsetParent || card.querySelector(".js-line, .point, .hm image, canvas"));
  window.stopwatch = new Promise((resolve, reject) => addEventListener("pointerup", click => {
    const look = () => {
      if (drawn()) setTimeout(() => resolve(performance.now() - click.timeStamp));
      else if (performance.now() - click.timeStamp > patience) reject(new Error("Not drawn"));
      else requestAnimationFrame(look);
    };
    requestAnimationFrame(look);
  }, {once: true, capture: true}));
}"""


def pages(data: Path, repeats: int) -> Iterator[Result]:
    """Each repeat starts a new server and browser, and goes through the menu twice."""
    case = CASES[0]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        empty = [_start(folder) for _ in range(repeats)]
        yield at_most("First page, new workspace", median(empty), 3, f"median of {repeats}", " s")
        _, run = prepare(folder / "workspace", data / case.file, Plan(case.horizon))
        standard_analysis.analyse(run)
        stored_pdfs.make(run)
        yield from with_results(folder, case.name, repeats)


def with_results(folder: Path, name: str, repeats: int) -> Iterator[Result]:
    """On folder/workspace, whose current run has had the standard analysis."""
    basis = f"{name}; median of {repeats}"
    started = median(_start(folder) for _ in range(repeats))
    yield at_most("First page, with results", started, 3, basis, " s")
    titles = [entry.title for entry in PAGES.values()]
    times: dict[str, list[float]] = defaultdict(list)
    for _ in range(repeats):
        with open_tab(folder) as (page, _server):
            page.wait_for_timeout(READING)
            for title in 2 * [*titles[1:], titles[0]]:
                times[title].append(open_page(page, title))
    for title, found in times.items():
        again = f"{basis}; second visit {median(found[1::2]):.2f} s"
        yield at_most(f"{title} page, first visit", median(found[::2]), 1, again, " s")
    # In the menu's order, a page gains from the code that earlier pages have warmed.
    for title in sorted(titles[1:], key=lambda title: -median(times[title][::2]))[:SLOWEST]:
        cold = median(_first_click(folder, title) for _ in range(repeats))
        yield at_most(f"{title} page, as a new server's first click", cold, 1, basis, " s")


def _first_click(folder: Path, title: str) -> float:
    with open_tab(folder) as (page, _server):
        page.wait_for_timeout(READING)
        return open_page(page, title)


def _start(folder: Path) -> float:
    """Seconds from the command to the home page's steps, in a browser that is already open."""
    with sync_playwright() as playwright:
        page = harness.launch(playwright).new_page()
        began = time.perf_counter()
        server = harness.Server(folder).start()
        try:
            page.goto(server.url, wait_until="commit")
            page.wait_for_function("document.body?.innerText.includes('Get the report')")
            return time.perf_counter() - began
        finally:
            server.kill()


def open_page(page: Page, title: str) -> float:
    page.evaluate(_STOPWATCH, harness.PATIENCE)
    page.get_by_test_id("stSidebarNav").get_by_role("link", name=title).click()
    milliseconds = page.evaluate("window.stopwatch")
    harness.settle(page)
    return float(milliseconds) / 1000
