"""Run one protocol on the Protocols page, resume another, and look at every view."""

from playwright.sync_api import expect

from gbst_core.analysis.protocols import jobs as protocols_jobs
from gbst_core.analysis.protocols.folds import Protocol
from gbst_core.analysis.protocols.tables import hold_out_verdicts
from gbst_core.comparison.plan import Plan
from gbst_core.utils.progress import ignore_progress
from gbst_core.utils.records import to_record
from gbst_core.workspace import Job, files
from tests.browser.harness import drawn_charts, settle, visit
from tests.simulated.books import simulate_book

MODELS = {"gbst": {"n_estimators": 10, "early_stopping": False}, "reference": {}}


def run_to_the_end(page, button, title):
    page.get_by_role("button", name=button).click()
    expect(page.locator(".st-key-protocol-job")).to_contain_text(title)
    expect(page.locator(".st-key-protocol-job")).to_contain_text("Finished")
    settle(page)


def test_folds_and_hold_outs(page, server, prepare, tmp_path):
    book, tape = simulate_book(1500), tmp_path / "simulated.csv"
    book.features.join(book.outcomes).assign(issue_date=book.origination).to_csv(tape, index=False)
    stored, run = prepare(tape, Plan(6, MODELS, backtest=True))
    visit(page, server, "protocols")
    run_to_the_end(page, "Run the protocol", "K-fold")
    expect(page.locator(".st-key-verdict")).to_contain_text("Over 5 folds, GBST")
    assert drawn_charts(page) == ["folds", "differences"]
    for view in ("AUC and KS by month", "Each fold"):
        page.get_by_text(view, exact=True).click()
        settle(page)
        expect(page.get_by_text("so it is no backtest")).to_be_visible()

    # A job that was stopped before its last result, made here because a worker is slow to start.
    settings = to_record(protocols_jobs.ProtocolSettings(run.plan, Protocol.usual("both")))
    record = {"kind": protocols_jobs.PROTOCOL.name, "portfolio": stored.id, "created": files.now()}
    job = Job(run.folder.with_name("stopped"))
    job.folder.mkdir()
    files.write_record(job.folder / "job.json", record | {"settings": settings})
    job.write_outcome("cancelled")
    protocols_jobs.PROTOCOL(job, stored, ignore_progress)
    whole = hold_out_verdicts(protocols_jobs.load_evaluation(job), "gbst", "default")
    files.remove(files.committed(job.results_folder)[-1])
    (job.folder / "pairs.json").unlink()

    page.get_by_text("Means", exact=True).click()
    expect(page.get_by_text("the verdict come when every model")).to_be_visible()
    run_to_the_end(page, "Resume", "Out of time and random")
    expect(page.locator(".st-key-verdict p")).to_have_text(whole)
    assert len(whole) == 3 and drawn_charts(page) == ["hold-outs"]
