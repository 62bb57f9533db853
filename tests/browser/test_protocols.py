"""Run two protocols on the Protocols page, resume one, and look at every view."""

from playwright.sync_api import expect

from gbst_core.analysis.comparison import Plan
from gbst_core.workspace import files, open_project, protocols
from tests.analysis.books import simulate_book
from tests.browser.harness import choose, drawn_charts, settle, visit

MODELS = {"gbst": {"n_estimators": 10, "early_stopping": False}, "reference": {}}


def run_to_the_end(page, button, title):
    page.get_by_role("button", name=button).click()
    expect(page.locator(".st-key-protocol-job")).to_contain_text(title)
    expect(page.locator(".st-key-protocol-job")).to_contain_text("Finished")
    settle(page)


def test_folds_and_hold_outs(page, server, prepare, tmp_path):
    book, tape = simulate_book(1500), tmp_path / "simulated.csv"
    book.features.join(book.outcomes).assign(issue_date=book.origination).to_csv(tape, index=False)
    prepare(tape, Plan(6, MODELS, backtest=True))
    visit(page, server, "protocols")
    run_to_the_end(page, "Run the protocol", "K-fold")
    expect(page.locator(".st-key-verdict")).to_contain_text("Over 5 folds, GBST")
    assert drawn_charts(page) == ["folds", "differences"]
    for view in ("AUC and KS by month", "Each fold"):
        page.get_by_text(view, exact=True).click()
        settle(page)
        expect(page.get_by_text("so it is no backtest")).to_be_visible()

    choose(page, "Protocol", "Out of time and random")
    run_to_the_end(page, "Run the protocol", "Out of time and random")
    verdict = page.locator(".st-key-verdict").inner_text()
    assert "Out of time: GBST" in verdict and drawn_charts(page) == ["hold-outs"]

    job = open_project(server.workspace).jobs()[0]
    files.remove(files.published(job.results_folder)[-1])
    (job.folder / "pairs.json").unlink()
    job.write_outcome("cancelled")
    visit(page, server, "protocols")
    expect(page.get_by_text("the verdict come when every model")).to_be_visible()
    run_to_the_end(page, "Resume", "Out of time and random")
    assert protocols.finished(job) == 4
    assert page.locator(".st-key-verdict").inner_text() == verdict
