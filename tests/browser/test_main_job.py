"""From a real tape to every chart, with nothing but clicks."""

import re

from playwright.sync_api import expect

from gbst_core.workspace import open_project
from tests.browser.harness import choose, drawn_charts, follow, metric, train, visit

COUNTS = {"Loans": "30,042", "Defaults": "4,482", "Prepayments": "14,649", "Matured": "10,911"}


def test_lending_club_from_upload_to_curves(page, server, shared_data):
    visit(page, server)
    page.get_by_role("button", name="Upload a tape").click()
    page.locator("input[type=file]").first.set_input_files(shared_data / "lending_club.csv.gz")
    for label, number in COUNTS.items():
        expect(metric(page, label)).to_have_text(number)

    follow(page, "Train")
    expect(page.get_by_role("spinbutton", name="Horizon (months)")).to_have_value("24")
    choose(page, "Test loans issued from", "Jan 2011")
    train(page)

    (run,) = open_project(server.workspace).runs()
    results = {result.name: result for result in run.results()}
    assert (run.plan.horizon, run.split().first_test_month) == (24, "2011-01")
    assert {name: result.error for name, result in results.items() if result.error} == {}
    assert {"gbst", "cox", "rsf", "xgboost", "reference"} <= set(results)
    c_index = results["gbst"].scores["default"].c_index
    assert 0.68 <= c_index < 0.75  # more would be a leak
    expect(page.locator(".st-key-run").get_by_text(re.compile("^C-index")).first).to_contain_text(
        f"{c_index:.3f}"
    )

    assert drawn_charts(page) == ["loss"]
    visit(page, server)
    assert drawn_charts(page) == ["headline"]
    follow(page, "Compare")
    assert set(drawn_charts(page)) >= {"c-index", "brier", "auc", "ks"}
    follow(page, "Curves")
    assert drawn_charts(page) == ["portfolio"]
