"""The home page's standard analysis, through the queue, and its account of each page."""

import time
from dataclasses import replace

import pytest

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.fairness import attributes
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation import observed_expected
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis, stored_pdfs
from gbst_core.samples import list_samples
from gbst_core.workspace import open_project
from pages.views.home import next_page


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    project, path = open_project(tmp_path_factory.mktemp("workspace")), list_samples()[0].path
    stored = project.read(project.add_upload(path.name, path))
    plan = Plan(24, {"gbst": {"n_estimators": 5, "early_stopping": False}, "reference": {}})
    job = standard_analysis.start_with_pdf(stored, None, plan)
    while job.status().active:
        time.sleep(0.05)
    assert job.status().state == "finished", job.status()
    run = standard_analysis.STANDARD_ANALYSIS.load(job)
    assert standard_analysis.latest(stored, run) == job
    assert standard_analysis.latest(stored, None) is None
    return stored, run


def test_the_analysis_ends_at_a_pdf_and_leaves_nothing_to_do(analysed):
    _, run = analysed
    stages = standard_analysis.statuses(run)
    assert next_page(stages) is None
    assert {stages[page].state for page in ("explain", "validation", "report")} == {"done"}
    assert stored_pdfs.current(run).pdf().startswith(b"%PDF")


def test_the_stages_read_neither_loans_nor_results(analysed, monkeypatch):
    stored, run = analysed
    before, suggested = (
        standard_analysis.statuses(run),
        attributes.suggest_attributes(stored.load(), fairness_jobs.load_attribute_table(stored)),
    )
    fairness_jobs.suggested_attributes.cache_clear()  # as after a restart
    monkeypatch.delattr("gbst_core.workspace.portfolios._load")
    monkeypatch.delattr(validation_jobs, "stored")
    monkeypatch.delattr(expected_loss_jobs, "last")
    assert standard_analysis.statuses(run) == before
    assert fairness_jobs.load_attributes(stored) == suggested


def test_another_champion_has_its_own_steps_to_do(analysed):
    _, run = analysed
    run.choose_champion("reference")
    stages = standard_analysis.statuses(run)
    run.choose_champion("gbst")
    assert next_page(stages) == "explain"
    assert stages["validation"].state == stages["report"].state == "to do"


def test_a_young_book_is_counted_as_the_validation_counts_it(analysed):
    stored, run = analysed
    loans, cif = HeldOut(stored.load(), run.split().test), run.result("gbst").cif
    fit = validation_jobs.stored(run).fit.sort_values("month").iloc[-1]
    month = int(fit["month"])
    seen, predicted = observed_expected.seen_and_predicted(loans, cif[:, 0], month)
    assert (seen, predicted) == (fit["defaults"], pytest.approx(fit["expected"]))
    assert observed_expected.caveat(loans, 1) == []
    assert "last seen running before month 60" in observed_expected.caveat(loans, 60)[0]


def test_a_pdf_with_an_earlier_provision_is_no_longer_offered(analysed):
    _, run = analysed
    assert stored_pdfs.current(run)
    expected_loss_jobs.compute(run, replace(expected_loss_jobs.last_settings(run), lgd=0.9))
    assert stored_pdfs.current(run) is None
    assert next_page(standard_analysis.statuses(run)) == "report"
