"""The lights are the library's, and a recalibrated model is stored."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.comparison.plan import Plan
from tests.browser.harness import settle, visit

SAMPLE = Path(__file__).parents[2] / "data_samples" / "simulated_durations.csv"


def test_validate_and_recalibrate(page, server, prepare):
    _, run = prepare(SAMPLE, Plan(12, {"cox": {}}))
    visit(page, server, "validation")
    expect(page.get_by_text(validation_jobs.validate(run).summary)).to_be_visible()

    page.get_by_text("Recalibrate", exact=True).click()
    page.get_by_text("A long-run default rate").click()
    rate = page.get_by_role("spinbutton", name="Long-run default rate")
    rate.fill("9")
    rate.press("Enter")
    settle(page)
    page.get_by_role("button", name="Store as a new model").click()
    expect(page.get_by_text("Stored as 'Cox, recalibrated'")).to_be_visible()
    assert run.result("adopted-1").cif[:, 0, -1].mean() == pytest.approx(0.09)
