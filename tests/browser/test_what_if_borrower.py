"""A slider is dragged, and the figures are the library's."""

from pathlib import Path

import numpy as np
from playwright.sync_api import expect

from benchmarks.browser import time_slider
from data_samples.generate import loan_history
from gbst_core.comparison.plan import Plan
from tests.browser.harness import drawn_charts, metric, settle, visit

SAMPLE = Path(__file__).parents[2] / "data_samples" / "simulated_durations.csv"
AFTER = "card => card.querySelector('.js-plotly-plot').data[1].y"


def test_a_slider_gives_the_models_figures_and_reset_undoes_it(page, server, prepare):
    stored, run = prepare(SAMPLE, Plan(12, {"cox": {}}))
    model, loan = run.load_model("cox"), stored.load().features.iloc[[0]]
    before = model.predict_cif(loan, term=loan["term_months"])[0]
    visit(page, server, "what_if")
    page.get_by_label("Loan id").fill("SIM-D00001")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Loan SIM-D00001")).to_be_visible()
    settle(page)

    slider = page.get_by_test_id("stSlider").filter(has_text="credit_score")
    time_slider(page, slider, 0.8, "borrower-curves")
    score = float(slider.get_by_test_id("stSliderThumbValue").inner_text())
    after = model.predict_cif(loan.assign(credit_score=score), term=loan["term_months"])[0]
    expect(metric(page, "PD before")).to_have_text(f"{before[0, -1]:.2%}")
    expect(metric(page, "PD after")).to_have_text(f"{after[0, -1]:.2%}")
    expect(metric(page, "Survival after")).to_have_text(f"{1 - after[:, -1].sum():.2%}")
    curves = page.locator(".st-key-chart-borrower-curves")
    np.testing.assert_allclose(curves.evaluate(AFTER), after[0], rtol=1e-9)
    assert drawn_charts(page) == ["borrower-curves", "borrower-shares"]
    expect(page.locator(".bartext")).to_have_text(f"{100 * (after - before)[0, -1]:+.2f}")

    page.get_by_role("button", name="Reset").click()
    expect(slider.get_by_test_id("stSliderThumbValue")).to_have_text("630")
    settle(page)
    assert curves.evaluate(AFTER) == before[0].tolist()

    page.get_by_text("Reach a target PD").click()
    page.get_by_role("button", name="Find the smallest change").click()
    page.get_by_role("button", name="Apply to the sliders").click()
    expect(metric(page, "PD after")).not_to_have_text(f"{before[0, -1]:.2%}")
    settle(page)
    assert curves.evaluate(AFTER)[-1] <= round(0.75 * before[0, -1], 4)


def test_missed_payments_move_a_loans_summaries_and_its_pd(page, server, prepare, tmp_path):
    loan_history(500).to_csv(path := tmp_path / "history.csv", index=False)
    prepare(path, Plan(6, {"gbst": {"n_estimators": 10}}), {"behavioural": True})
    visit(page, server, "what_if")
    expect(page.get_by_text("at 2024-12, as it stands")).to_be_visible()
    slider = page.get_by_test_id("stSlider").filter(has_text="Missed payments")
    time_slider(page, slider, 0.99, "borrower-curves")
    expect(page.get_by_text("What follows from 2 missed payments")).to_be_visible()
    settle(page)
    before, after = (
        float(metric(page, f"PD {when}").inner_text()[:-1]) for when in ("before", "after")
    )
    assert after > 2 * before
    expect(page.get_by_test_id("stSlider").filter(has_text="arrears")).to_have_count(0)
