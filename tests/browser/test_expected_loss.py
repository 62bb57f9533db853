from pathlib import Path

from playwright.sync_api import expect

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.comparison.plan import Plan
from gbst_core.utils.formatting import format_money
from tests.browser.harness import PATIENCE, drawn_charts, metric, settle, visit

SAMPLE = Path(__file__).parents[2] / "data_samples" / "simulated_loan_tape.csv.gz"


def test_the_page_calculates_a_provision_with_the_analysts_lgd(page, server, prepare):
    _, run = prepare(SAMPLE, Plan(12, {"reference": {}}))
    visit(page, server, "expected_loss")
    page.get_by_label("Loss given default (%)").fill("60")
    page.keyboard.press("Enter")
    settle(page)
    page.get_by_role("button", name="Calculate").click()
    expect(metric(page, "Provision")).to_be_visible(timeout=PATIENCE)
    settle(page)
    result = expected_loss_jobs.last(run)
    assert result.settings.lgd == 0.6
    expect(metric(page, "Provision")).to_have_text(format_money(result.totals["provision"]))
    assert drawn_charts(page) == ["loss-provision"]
    assert len(expected_loss_jobs.loans(run)) == result.totals["loans_read"]
