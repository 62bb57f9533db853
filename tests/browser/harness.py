"""A real dashboard on loopback, and the few moves that browser tests make on it."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path

from playwright.sync_api import expect

GBST = (sys.executable, "-m", "gbst_core")
PATIENCE = 60_000  # milliseconds; only a failing test waits this long
TRAINING_PATIENCE = 600_000
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
# The labels of bars that reach past the chart, or past its axes where those clip them.
_CUT_LABELS = """card => [...card.querySelectorAll(".bartext")].filter(label => {
  const frame = label.closest("[clip-path]")
    ? card.querySelector(".nsewdrag") : label.ownerSVGElement;
  const [inner, outer] = [label, frame].map(each => each.getBoundingClientRect());
  return inner.left < outer.left - 1 || inner.right > outer.right + 1;
}).map(label => label.textContent)"""


class Server:
    """`command` may hold {port}; by default it is `gbst` itself."""

    def __init__(self, folder, command=(*GBST, "--no-browser", "--port", "{port}"), cwd=None):
        self.workspace = Path(folder) / "workspace"
        self.log = Path(folder) / "server.log"
        self.command, self.cwd = command, cwd
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            self.port = free.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.process = None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [str(word).replace("{port}", str(self.port)) for word in self.command],
                env={**os.environ, "GBST_WORKSPACE": str(self.workspace)},
                cwd=self.cwd,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        deadline = time.monotonic() + PATIENCE / 1000
        while not self._answers():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"The dashboard did not start:\n{self.log.read_text()}")
            time.sleep(0.1)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _answers(self):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=5)
        try:
            connection.request("GET", "/_stcore/health")
            return connection.getresponse().status == 200
        except OSError:
            return False
        finally:
            connection.close()


def launch(playwright):
    """A Chromium on PATH, or else Playwright's own."""
    found = next(filter(None, map(shutil.which, BROWSERS)), None)
    return playwright.chromium.launch(executable_path=found, args=["--disable-quic"])


def settle(page):
    """Wait until the script has run to its end, and fail if it raised."""
    app = page.get_by_test_id("stApp")
    faults = page.locator("[data-testid=stException], .st-key-fault")
    expect(page.get_by_test_id("stMain").locator("h1").or_(faults).first).to_be_visible(
        timeout=PATIENCE
    )
    page.wait_for_timeout(300)  # a click takes a moment to start its rerun
    expect(app).to_have_attribute("data-test-script-state", "notRunning", timeout=PATIENCE)
    expect(page.locator("[data-stale=true]")).to_have_count(0, timeout=PATIENCE)
    assert faults.count() == 0, "The page raised an error: see the server's log."


def visit(page, server, name=""):
    """Load a page by its address, as a refresh or a bookmark does."""
    page.goto(f"{server.url}/{name}")
    settle(page)


def follow(page, title):
    """Open a page from the menu."""
    page.get_by_test_id("stSidebarNav").get_by_role("link", name=title).click()
    expect(page.get_by_test_id("stMain").locator("h1")).to_contain_text(title, timeout=PATIENCE)
    settle(page)


def open_list(page, box):
    """Scroll first: a list closes when the page scrolls, as it may for a moment after a click."""
    box.evaluate("box => box.scrollIntoView({block: 'center', behavior: 'instant'})")
    page.wait_for_timeout(200)
    box.click()


def choose(page, label, option):
    """Pick an option of a select box."""
    box = page.get_by_test_id("stSelectbox").filter(has=page.get_by_text(label, exact=True))
    open_list(page, box.locator("input"))
    box.locator("input").fill(option)
    page.get_by_role("option", name=option).first.click()
    settle(page)


def unfold(page, label):
    """Open an expander, and wait until it stops moving: a click inside may miss before that."""
    page.locator("summary").get_by_text(label, exact=True).click()
    page.wait_for_function(
        "() => [...document.querySelectorAll('details')].every(d => !d.getAnimations().length)"
    )
    settle(page)


def metric(page, label):
    """The value of a headline figure, as a locator."""
    card = page.get_by_test_id("stMetric").filter(has=page.get_by_text(label, exact=True))
    return card.get_by_test_id("stMetricValue")


def drawn_charts(page):
    """The keys of the visible charts, each checked for marks, whole labels and a caption."""
    keys = []
    for card in page.locator("[class*='st-key-chart-']:visible").all():
        marks = card.locator(".js-plotly-plot").locator(".js-line, .point, .hm image")
        expect(marks.first).to_be_attached(timeout=PATIENCE)
        expect(card.get_by_test_id("stCaptionContainer").last).not_to_be_empty()
        assert card.evaluate(_CUT_LABELS) == []
        keys.append(card.get_attribute("class").split("st-key-chart-")[1].split()[0])
    return keys


def screenshot(page, path):
    """The whole page: Streamlit scrolls inside the window, so the window has to grow."""
    size = page.viewport_size
    height = page.get_by_test_id("stMain").evaluate("main => main.scrollHeight")
    page.set_viewport_size({**size, "height": max(height, size["height"])})
    page.wait_for_timeout(700)
    page.screenshot(path=path)
    page.set_viewport_size(size)


def run_state(page):
    """The badge of the Train page's current run, as a locator."""
    return page.locator(".st-key-run .stMarkdownBadge").first


def train(page):
    """Press the Train page's button, for the portfolio's first run, and wait for the end."""
    page.get_by_role("button", name="Train models").click()
    ended = re.compile("Finished|Failed|Cancelled|Interrupted")
    expect(run_state(page)).to_have_text(ended, timeout=TRAINING_PATIENCE)
    settle(page)
    assert run_state(page).inner_text() == "Finished", page.locator(".st-key-run").inner_text()
