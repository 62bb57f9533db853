"""A refresh, a page change, Cancel and a killed server lose nothing that had finished."""

import sys
from pathlib import Path

from playwright.sync_api import expect

from gbst_core import load_model
from gbst_core.comparison.plan import Plan
from gbst_core.samples import list_samples
from gbst_core.workspace import open_project
from pages.shell.navigation import PAGES
from tests.browser.harness import Server, drawn_charts, follow, run_state, settle, visit

APP = Path(__file__).resolve().parents[2] / "app.py"
ENDLESS = {"n_estimators": 1_000_000, "learning_rate": 0.001, "early_stopping": False}


def test_finished_work_outlives_refresh_cancel_and_a_kill(page, server, prepare, tmp_path):
    stored, _ = prepare(list_samples()[0].path)
    project = open_project(server.workspace)
    # Cancelled at once, so that it is the dashboard that runs it.
    run = project.start_run(stored, Plan(12, {"reference": {}, "gbst": ENDLESS}))
    run.cancel()
    visit(page, server, "train")
    expect(run_state(page)).to_have_text("Cancelled")

    page.get_by_role("button", name="Resume").click()
    expect(page.locator(".st-key-chart-loss .js-line").first).to_be_attached()
    written = run.model_path("reference").stat().st_mtime_ns
    follow(page, "Compare")
    expect(page.get_by_text("Still training: 1 of 2 models done")).to_be_visible()
    visit(page, server, "train")
    expect(run_state(page)).to_have_text("Running")

    server.kill()
    with run.lock("worker").acquire(timeout=60):  # the worker does not linger
        pass
    server.start()
    visit(page, server, "train")
    expect(run_state(page)).to_have_text("Interrupted")
    assert drawn_charts(page) == ["loss"]

    page.get_by_role("button", name="Resume").click()
    expect(run_state(page)).to_have_text("Running")
    page.get_by_role("button", name="Cancel").click()
    expect(run_state(page)).to_have_text("Cancelled")
    assert run.model_path("reference").stat().st_mtime_ns == written
    with page.expect_download() as download:
        page.locator(".st-key-model-reference").get_by_role("button").first.click()
    download.value.save_as(tmp_path / "model.gbst")
    assert load_model(tmp_path / "model.gbst").horizon_ == 12

    # Another mapping never shows the results of the first.
    column = stored.load().features.columns[0]
    prepare(list_samples()[0].path, mapping=stored.mapping.replace(exclude=[column]))
    visit(page, server, "compare")
    expect(page.get_by_text("The mapping has changed since the last run")).to_be_visible()


def test_streamlit_run_serves_deep_links_and_empty_states(page, tmp_path):
    command = (sys.executable, "-m", "streamlit", "run", APP, "--server.headless=true")
    server = Server(tmp_path, (*command, "--server.port={port}"), cwd=tmp_path).start()
    try:
        visit(page, server, "curves")  # the first request that this server sees
        expect(page.get_by_text("No portfolio yet")).to_be_visible()
        links = page.get_by_test_id("stSidebarNav").get_by_role("link")
        expect(links).to_contain_text([entry.title for entry in PAGES.values()])
        for title in ("Compare", "Train"):
            follow(page, title)
            expect(page.get_by_text("No portfolio yet")).to_be_visible()
        page.get_by_role("button", name="Open a portfolio").click()
        expect(page.get_by_test_id("stMain").locator("h1")).to_have_text("Portfolio")
        settle(page)
    finally:
        server.kill()
    log = server.log.read_text()
    assert f"URL: {server.url}" in log
    assert "Network URL" not in log and "usage statistics" not in log and "Traceback" not in log
