"""A slider's figures are the library's, and the scenario is saved."""

from pathlib import Path

from playwright.sync_api import expect

from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Change, Scenario
from gbst_core.comparison.plan import Plan
from gbst_core.workspace import open_project
from tests.browser.harness import drawn_charts, metric, settle, visit

SAMPLE = Path(__file__).parents[2] / "data_samples" / "simulated_durations.csv"


def test_a_slider_moves_the_portfolio(page, server, prepare):
    stored, run = prepare(SAMPLE, Plan(12, {"gbst": {"n_estimators": 40}}))
    book, model = stored.load(), run.load_model("gbst")
    X = book.features
    before = model.predict(X, book.term)
    after = model.predict(X.assign(annual_income=X.annual_income * 0.5), book.term)
    assert f"{before.mean():.2%}" != f"{after.mean():.2%}"

    visit(page, server, "what_if")
    page.get_by_text("The portfolio", exact=True).click()
    expect(metric(page, "Mean PD")).to_have_text(f"{before.mean():.2%}")
    settle(page)
    page.get_by_test_id("stSlider").first.get_by_role("slider").press("Home")
    expect(metric(page, "Mean PD")).to_have_text(f"{after.mean():.2%}")
    expect(metric(page, "Expected defaults")).to_have_text(f"{after.sum():,.0f}")
    weighted = after @ X.loan_amount / X.loan_amount.sum()
    expect(metric(page, "Exposure-weighted PD")).to_have_text(f"{weighted:.2%}")
    assert drawn_charts(page) == ["scenario-curves"]

    page.get_by_label("Scenario name").fill("Lean year")
    page.get_by_role("button", name="Save scenario").click()
    expect(page.get_by_text("Saved Lean year")).to_be_visible()
    page.get_by_text("Saved scenarios", exact=True).click()
    expect(page.get_by_role("button", name="Export JSON")).to_be_visible()
    lean = Scenario("Lean year", (Change("annual_income", "scale", 0.5),))
    assert scenarios_jobs.saved(open_project(server.workspace), stored) == [lean]
