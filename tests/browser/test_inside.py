"""From the empty state to hazard ratios and a forest's importances."""

from pathlib import Path

from playwright.sync_api import expect

from gbst_core.comparison.plan import Plan
from gbst_core.workspace import open_project
from tests.browser.harness import drawn_charts, follow, metric, run_state, settle, unfold, visit

SAMPLE = Path(__file__).parents[2] / "data_samples" / "simulated_durations.csv"


def test_the_offered_forest_is_trained_and_looked_into(page, server, prepare):
    stored, _ = prepare(SAMPLE, Plan(12, {"fine_gray": {}, "cox_boost": {}}))
    visit(page, server, "inside")
    page.get_by_role("button", name="Cox boosting").click()
    expect(page.get_by_text("Cox boosting: No intervals")).to_be_visible()
    page.get_by_text("Prepayment", exact=True).click()
    expect(page.get_by_text("What moves prepayment")).to_be_visible()
    assert drawn_charts(page) == ["ratios"]

    page.get_by_text("Forests", exact=True).click()
    page.get_by_role("button", name="Train Competing-risk forest").click()
    unfold(page, "More settings")
    page.get_by_label("Most trees", exact=True).first.fill("20")
    page.get_by_role("combobox", name="Splitting rule").click()
    page.get_by_role("option", name="Log-rank test").click()
    expect(page.get_by_text("most trees 20, splitting rule: log-rank test")).to_be_visible()
    settle(page)
    page.get_by_role("button", name="Train models").click()
    expect(page.locator(".st-key-run")).to_contain_text("Competing-risk forest")
    expect(run_state(page)).to_have_text("Finished")
    trained = open_project(server.workspace).runs(stored)[0].plan.models
    assert trained["competing_forest"] == {"n_estimators": 20, "split_rule": "logrank"}

    follow(page, "Inside the models")
    expect(metric(page, "Out-of-bag error: prepayment")).to_contain_text("0.")
    page.get_by_role("button", name="Measure importance").click()
    expect(page.get_by_text("Each column was shuffled")).to_be_visible()
    assert drawn_charts(page) == ["importance-default", "importance-prepayment"]
