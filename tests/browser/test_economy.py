"""From a macro file to the Economy page, with the analyst's own sensitivity."""

import pytest
from playwright.sync_api import expect

from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.workspace import macro_files, open_project
from tests.browser.harness import drawn_charts, follow, settle, train, unfold, visit

SERIES = "**jobless** <b>rate</b>"


@pytest.mark.slow
def test_the_downturn_sample_with_other_series(page, server, tmp_path):
    visit(page, server)
    page.get_by_role("button", name="Try a simulated downturn").first.click()
    expect(page.get_by_text("GBST follows the economy")).to_be_visible()
    project = open_project(server.workspace)
    (stored,) = project.portfolios()
    assert len(scenarios_jobs.saved(project, stored)) == 3
    assert "Unemployment rate" in macro_files.load(stored).macro.names

    follow(page, "Economy")
    rows = "".join(f"{year},{4 + year % 5}\n" for year in range(2000, 2025))
    (path := tmp_path / "own.csv").write_text(f"Year,{SERIES}\n{rows}")
    page.locator("input[type=file]").set_input_files(path)
    expect(page.get_by_text("own.csv: 1 series")).to_be_visible()

    follow(page, "Train")
    for name in ("GBST as published", "Cox", "Random survival forest", "XGBoost classifier"):
        page.get_by_test_id("stButtonGroup").get_by_text(name, exact=True).click()
        settle(page)
    unfold(page, "Drivers of the economy")
    page.get_by_test_id("stMultiSelect").filter(has_text="Default follows").locator("input").click()
    page.get_by_role("option", name=SERIES).click()
    page.keyboard.press("Escape")
    page.get_by_role("spinbutton", name="Your own factor").fill("1.2")
    page.keyboard.press("Enter")
    expect(page.get_by_text("your own factor of 1.2")).to_be_visible()
    train(page)

    follow(page, "Economy")
    effect = f"{SERIES} rising by 1 over a year multiplies the default rate by 1.20 (your own"
    expect(page.get_by_text(effect)).to_be_visible()
    assert drawn_charts(page) == ["economy-default"]
