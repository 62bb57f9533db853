from pathlib import Path

from playwright.sync_api import expect

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.comparison.plan import Plan
from gbst_core.utils.formatting import format_money
from tests.browser.harness import choose, drawn_charts, metric, settle, unfold, visit

TAPE = Path(__file__).parents[2] / "data_samples" / "simulated_durations.csv"


def click(page, role, name):
    page.get_by_role(role, name=name, exact=True).click()
    settle(page)


def test_a_provision_is_illustrative_until_past_losses_are_given_and_then_compared(
    page, server, prepare, tmp_path
):
    _, run = prepare(TAPE, Plan(12, {"reference": {}}))
    visit(page, server, "expected_loss")
    click(page, "button", "Calculate")
    first = metric(page, "Provision (illustrative)")
    expect(first).to_be_visible()
    opening = format_money(expected_loss_jobs.last(run).totals["provision"])
    expect(first).to_have_text(opening)
    assert drawn_charts(page) == ["loss-provision"]
    expected_loss_jobs.loans(run).to_csv(earlier := tmp_path / "ECL.csv", index=False)

    losses = tmp_path / "losses.csv"
    losses.write_text("exposure_at_default,recoveries\n" + "1000,50\n1000,150\n" * 40)
    unfold(page, "Settings")
    choose(page, "Past losses are in", "A separate file")
    page.locator("input[type=file]").set_input_files(losses)
    expect(page.get_by_role("button", name="Columns of the losses")).to_be_visible()
    click(page, "button", "Calculate")
    expect(page.get_by_text("Replace losses.csv")).to_be_visible()

    visit(page, server, "expected_loss")
    click(page, "tab", "LGD")
    expect(metric(page, "Mean LGD")).to_have_text("90.0%")
    for tab in ("Late loans", "Sensitivity", "Assumptions", "What moved"):
        click(page, "tab", tab)
    page.locator("input[type=file]").set_input_files(earlier)
    expect(page.get_by_role("button", name="Compare", exact=True)).to_be_enabled()
    click(page, "button", "Compare")
    closing = format_money(expected_loss_jobs.last(run).totals["provision"])
    expect(page.get_by_text(f"from {opening} to {closing}")).to_be_visible()
    assert drawn_charts(page) == ["loss-movement"]
