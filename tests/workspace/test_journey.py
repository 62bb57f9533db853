"""The home page's standard analysis, through the queue, and its account of each page."""

import time
from dataclasses import replace

import pytest

from gbst_core.analysis import young_book
from gbst_core.analysis.held_out import HeldOut
from gbst_core.analysis.plan import Plan
from gbst_core.samples import list_samples
from gbst_core.workspace import (
    attributes,
    expected_loss,
    journey,
    open_project,
    report_job,
    validation,
)


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    project, path = open_project(tmp_path_factory.mktemp("workspace")), list_samples()[0].path
    stored = project.read(project.add_upload(path.name, path))
    plan = Plan(24, {"gbst": {"n_estimators": 5, "early_stopping": False}, "reference": {}})
    job = report_job.start_for(project, stored, plan, pdf=True)
    while job.status().active:
        time.sleep(0.05)
    assert job.status().state == "finished", job.status()
    run = report_job.run_of(job)
    assert report_job.latest(project, stored, run) == job
    assert report_job.latest(project, stored, None) is None
    return stored, run


def test_the_analysis_ends_at_a_pdf_and_leaves_nothing_to_do(analysed):
    _, run = analysed
    stages = journey.stages(run)
    assert journey.next_page(stages) is None
    assert {stages[page].state for page in ("explain", "validation", "report")} == {"done"}
    assert journey.latest_report(run).pdf().startswith(b"%PDF")


def test_the_stages_read_neither_loans_nor_results(analysed, monkeypatch):
    stored, run = analysed
    before, suggested = (
        journey.stages(run),
        attributes.suggest_attributes(stored.load(), attributes.table(stored)),
    )
    attributes.suggested.cache_clear()  # as after a restart
    for name in ("portfolios._load", "validation.stored", "expected_loss.last"):
        monkeypatch.delattr(f"gbst_core.workspace.{name}")
    assert journey.stages(run) == before
    assert attributes.load(stored) == suggested


def test_another_champion_has_its_own_steps_to_do(analysed):
    _, run = analysed
    run.choose_champion("reference")
    stages = journey.stages(run)
    run.choose_champion("gbst")
    assert journey.next_page(stages) == "explain"
    assert stages["validation"].state == stages["report"].state == "to do"


def test_a_young_book_is_counted_as_the_validation_counts_it(analysed):
    stored, run = analysed
    loans, cif = HeldOut(stored.load(), run.split().test), run.result("gbst").cif
    fit = validation.stored(run).fit.sort_values("month").iloc[-1]
    month = int(fit["month"])
    seen, predicted = young_book.seen_and_predicted(loans, cif[:, 0], month)
    assert (seen, predicted) == (fit["defaults"], pytest.approx(fit["expected"]))
    assert young_book.caveat(loans, 1) == []
    assert "last seen running before month 60" in young_book.caveat(loans, 60)[0]


def test_a_pdf_with_an_earlier_provision_is_no_longer_offered(analysed):
    _, run = analysed
    assert journey.latest_report(run)
    expected_loss.compute(run, replace(expected_loss.last_settings(run), lgd=0.9))
    assert journey.latest_report(run) is None
    assert journey.next_page(journey.stages(run)) == "report"
