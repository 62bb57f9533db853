"""The Explain page's figures follow the slider, and are the library's."""

from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.comparison.plan import Plan
from tests.browser.harness import drawn_charts, metric, settle, visit

SAMPLE = Path(__file__).parents[2] / "data_samples" / "simulated_durations.csv"


def test_the_figures_are_the_librarys_at_the_chosen_month(page, server, prepare):
    stored, run = prepare(SAMPLE, Plan(12, {"gbst": {"n_estimators": 30}}))
    book, model, main = stored.load(), run.load_model("gbst"), page.get_by_test_id("stMain")
    visit(page, server, "explain")
    page.get_by_role("slider").press("ArrowLeft")
    expect(main.get_by_text("What moves PD by month 11")).to_be_visible()
    settle(page)
    assert drawn_charts(page) == ["importance", "beeswarm"]
    rows = explain_jobs.load_sample(run, "gbst").rows
    values = model.contributions(book.features.iloc[rows], [11]).at(11)[1]
    bars = page.locator(".st-key-chart-importance .js-plotly-plot").evaluate("p => p.data[0].x")
    assert bars == pytest.approx(sorted(100 * np.abs(values).mean(axis=0), reverse=True))

    main.get_by_text("Prepayment", exact=True).click()
    main.get_by_text("One loan", exact=True).click()
    row = run.split().train[0]
    page.get_by_label("Loan id").fill(book.ids[row])
    page.get_by_label("Loan id").press("Enter")
    expected = model.predict_cif(book.features.iloc[[row]])[0, 1, 10]
    expect(metric(page, "Prepayment by month 11")).to_have_text(f"{expected:.2%}")

    for view, charts in (
        ("Early and late", ["timing", "shares"]),
        ("One column", ["dependence", "partial-dependence"]),
        ("Two segments", ["gap"]),
    ):
        main.get_by_text(view, exact=True).click()
        expect(page.locator(f".st-key-chart-{charts[-1]}")).to_be_visible()
        settle(page)
        assert drawn_charts(page) == charts
