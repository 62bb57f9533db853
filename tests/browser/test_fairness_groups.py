"""A code is shown as a code until it is labelled, and the disparity follows the slider."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from data_samples.generate import simulate
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.comparison.plan import Plan
from tests.browser.harness import drawn_charts, metric, settle, visit


def test_label_a_code_and_move_the_cut_off(page, server, prepare, tmp_path):
    X, y = simulate(1500, 3)
    sex = np.random.default_rng(0).integers(0, 2, len(X))
    table = pd.concat([X.select_dtypes("number"), y[["duration", "event"]]], axis=1)
    table.assign(Sex=sex).to_csv(tmp_path / "tape.csv", index=False)
    stored, run = prepare(tmp_path / "tape.csv", Plan(12, {"cox": {}}), {"exclude": ["Sex"]})
    visit(page, server, "fairness")
    page.get_by_text("Who is affected", exact=True).click()
    expect(page.get_by_text("of 'Sex 0'")).to_be_visible()

    page.get_by_text("Edit", exact=True).click()
    page.get_by_role("textbox", name="Sex").first.fill("Women")
    page.keyboard.press("Enter")
    settle(page)
    page.get_by_role("button", name="Save and confirm").click()
    expect(page.get_by_text("of 'Women'")).to_be_visible()
    assert fairness_jobs.load_attributes(stored).of("gender").labels == {"0": "Women"}

    settle(page)
    page.get_by_role("slider", name="Approval rate").press("ArrowLeft")
    chance = run.result("cox").cif[:, 0, -1]
    approved = pd.Series(chance.argsort().argsort() < round(0.79 * len(chance)))
    rates = approved.groupby(sex[run.split().test]).mean()
    expect(page.get_by_text("Approving 79% of loans")).to_be_visible()
    expect(metric(page, "Adverse impact ratio")).to_have_text(f"{rates.min() / rates.max():.3f}")
    settle(page)
    assert drawn_charts(page) == ["group-approval", "group-odds", "impact-horizon", "gaps-horizon"]
