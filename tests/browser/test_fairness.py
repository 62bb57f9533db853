"""The Fairness page runs an ablation, shows the library's figures, and opens its other views."""

from playwright.sync_api import expect

from gbst_core.analysis.fairness.ablation.study import ablate
from gbst_core.comparison.plan import Plan
from tests.browser.harness import drawn_charts, settle, visit
from tests.simulated.planted_disparity import MONTHS, planted_table


def test_the_planted_disparity_survives_on_the_page(page, server, prepare, tmp_path):
    planted_table(2000).to_csv(path := tmp_path / "simulated.csv", index=False)
    stored, run = prepare(path, Plan(MONTHS, {"cox": {}}))
    visit(page, server, "fairness")
    page.get_by_role("button", name="Run these steps").click()
    expected = ablate(stored.load(), run.plan)
    finding = page.locator(".st-key-finding")
    expect(finding).to_contain_text("survives")
    expect(finding).to_contain_text(expected.finding().accuracy)
    settle(page)
    assert drawn_charts(page) == ["ablation", "ablation-monthly"]
    chart = page.locator(".st-key-chart-ablation .js-plotly-plot")
    drawn = chart.evaluate("p => p._fullData.map(trace => trace.y[0])")
    assert drawn == [result.accuracy["c_index"]["value"] for result in expected.results]

    for view in ("Proxies", "Alternatives", "Classifier grid"):
        page.get_by_test_id("stMain").get_by_text(view, exact=True).first.click()
        settle(page)
        expect(finding).to_have_count(0)
