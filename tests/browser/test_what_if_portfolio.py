"""A slider's figures are the library's, and the scenario is saved."""

from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Change, Scenario
from gbst_core.comparison.plan import Plan
from gbst_core.models.economy import Downturn, Driver, FilePath, economy_settings
from gbst_core.portfolio import read_portfolio
from gbst_core.portfolio.macro import read_macro, read_macro_scenarios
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


@pytest.mark.slow
def test_a_shaped_or_uploaded_path_moves_the_provision(page, server, prepare, tmp_path):
    lines = SAMPLE.with_name("simulated_macro_severe.csv").read_text().replace(",202", ",203")
    (later := tmp_path / "later.csv").write_text(lines)
    tape = pd.read_csv(SAMPLE.with_name("simulated_downturn_tape.csv.gz"))[::4]
    tape.to_csv(path := tmp_path / "tape.csv", index=False)
    history = read_macro(SAMPLE.with_name("simulated_macro_history.csv"))
    drivers = [Driver("Unemployment rate", factor=1.25)]
    economy = economy_settings(history, read_portfolio(path), drivers)
    stored, run = prepare(path, Plan(12, {"gbst": {"n_estimators": 10, "economy": economy}}))
    book = scenarios_jobs.loss_baseline_of(run, "gbst")
    sudden = Scenario(economy=Downturn("Unemployment rate", 4.8, 1, 60))
    moved = Scenario("Later", economy=FilePath(read_macro_scenarios(later)[0], True))

    visit(page, server, "what_if")
    expect(metric(page, "Through the cycle")).to_be_visible()
    page.get_by_text("The portfolio", exact=True).click()
    expect(page.get_by_text("Baseline: No scenario is given")).to_be_visible()
    settle(page)
    page.get_by_role("slider", name="Months to the trough").press("Home")
    expect(metric(page, "Provision")).to_have_text(f"{book.evaluate(sudden).provision:,.0f}")
    assert drawn_charts(page) == ["scenario-curves"]

    page.get_by_text("Upload", exact=True).click()
    page.locator("input[type=file]").set_input_files(later)
    expect(metric(page, "Provision")).to_have_text(f"{book.evaluate(moved).provision:,.0f}")
    page.get_by_label("Scenario name").fill("Later")
    page.get_by_role("button", name="Save scenario").click()
    expect(page.get_by_text("Saved Later")).to_be_visible()
    assert scenarios_jobs.saved(open_project(server.workspace), stored) == [moved]
    page.get_by_text("Start it at the as-of date").click()
    expect(page.get_by_text("lacks 'Unemployment rate' for January 2025")).to_be_visible()
