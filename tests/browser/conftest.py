"""Fixtures for tests in Chromium. Each one also proves that nothing left this machine."""

from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from gbst_core import worker
from gbst_core.utils.progress import ignore_progress
from gbst_core.workspace import Run, Selection, open_project, runs
from gbst_core.workspace.jobs import foreground
from tests.browser.harness import PATIENCE, Server, launch


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.browser)


@pytest.fixture(scope="package")
def browser():
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        chromium = launch(playwright)
        yield chromium
        chromium.close()


@pytest.fixture
def server(tmp_path):
    """A fresh dashboard on an empty workspace."""
    started = Server(tmp_path).start()
    yield started
    started.kill()
    assert "Traceback" not in (log := started.log.read_text()), log


@pytest.fixture
def page(browser):
    """A laptop-sized tab, in which a request off loopback is stopped and fails the test."""
    context = browser.new_context(viewport={"width": 1440, "height": 900})
    context.set_default_timeout(PATIENCE)
    outbound = []

    def leaves_loopback(url):
        parts = urlsplit(url)
        return parts.scheme not in ("data", "blob") and parts.hostname != "127.0.0.1"

    def stop(route):
        outbound.append(route.request.url)
        route.abort()

    context.route(leaves_loopback, stop)
    tab = context.new_page()
    sockets = []
    tab.on("websocket", lambda opened: sockets.append(opened.url))
    yield tab
    icons = [link.get_attribute("href") for link in tab.locator("link[rel*=icon]").all()]
    context.close()
    # A headless browser never asks for the tab's icon, so its address is checked instead.
    named = [url for url in (*sockets, *icons) if urlsplit(url).netloc and leaves_loopback(url)]
    assert outbound + named == []


@pytest.fixture
def prepare(server):
    """prepare(path, plan=None): store and select a portfolio, and a finished run, without clicks.

    Call it before the first visit. It gives (portfolio, run).
    """

    def store(path, plan=None, mapping=None):
        project = open_project(server.workspace)
        stored = project.read(project.add_upload(path.name, path), mapping)
        run = None
        if plan:  # in this process, which has the libraries loaded already
            run = Run(project.add_job(runs.KIND, stored, plan.to_dict()).folder)
            foreground.run_in_foreground(run, worker.KINDS[runs.KIND], ignore_progress)
        assert run is None or run.status().state == "finished", run.status()
        project.save_selection(Selection(stored.upload_id, stored.id, run.id if run else None))
        return stored, run

    return store
