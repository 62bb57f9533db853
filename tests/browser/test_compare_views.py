"""The Compare page's verdict and views show the library's figures, for either outcome."""

import numpy as np
from playwright.sync_api import expect

from gbst_core.comparison.leaderboard import scores_by_segment
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.significance import paired_tests
from tests.browser.harness import choose, drawn_charts, settle, visit
from tests.browser.test_results import MARKUP, plotted, press, tape


def open_view(page, name):
    page.get_by_role("tab", name=name).click()
    settle(page)
    return drawn_charts(page)


def first_marks(page, key):
    chart = page.locator(f".st-key-chart-{key} .js-plotly-plot")
    return chart.evaluate("chart => Array.from(chart._fullData[0].x)")


def test_the_verdict_follows_the_champion_and_each_view_draws(page, server, prepare, tmp_path):
    stored, run = prepare(tape(tmp_path), Plan(12, {"cox": {}, "reference": {"competing": False}}))
    book, test, results = stored.load(), run.split().test, run.results()
    y, cox, verdict = book.outcomes.iloc[test], results[0], page.locator(".st-key-verdict")

    visit(page, server, "compare")
    expect(verdict).to_contain_text("over No covariates is more than noise")
    assert open_view(page, "Every measure") == ["measure"]
    choose(page, "Measure", "H measure")
    assert first_marks(page, "measure") == [cox.scores["default"].figure("h_measure").value]

    choose(page, "Champion", "No covariates")
    expect(verdict).to_contain_text("The champion, No covariates, trails Cox")
    assert open_view(page, "Paired tests") == ["gaps"]
    assert first_marks(page, "gaps") == [paired_tests(y, results, "reference")["difference"][0]]
    expect(page.get_by_role("tabpanel", name="Paired tests")).to_contain_text("overstates PD")

    press(page, "Prepayment")
    expect(verdict).to_contain_text("The champion has no score for prepayment")
    assert open_view(page, "Calibration") == ["calibration"]
    observed = cox.scores["prepayment"].calibration["observed"]
    np.testing.assert_allclose(plotted(page, "calibration", "Observed"), observed)

    assert open_view(page, "Segments") == ["by-segment"]
    choose(page, "Segment by", "region")
    expect(page.locator(".st-key-chart-by-segment .ytick").first).to_have_text(MARKUP)
    table = scores_by_segment(y, [cox], book.features["region"].iloc[test], "prepayment")
    np.testing.assert_allclose(first_marks(page, "by-segment"), table["c_index"])
