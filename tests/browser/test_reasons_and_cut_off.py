"""The cut-off follows its slider, and a protected reason outlasts a new wording."""

import pandas as pd
from playwright.sync_api import expect

from data_samples.generate import simulate
from gbst_core import metrics
from gbst_core.analysis.scoring import jobs as scoring_jobs
from gbst_core.comparison.plan import Plan
from tests.browser.harness import drawn_charts, follow, metric, settle, visit


def test_cut_off_and_reasons(page, server, prepare, tmp_path):
    X, y = simulate(1500, 3)
    pd.concat([X, y[["duration", "event"]]], axis=1).to_csv(tmp_path / "tape.csv", index=False)
    plan = Plan(12, {"gbst": {"n_estimators": 30}, "fine_gray": {}})
    stored, run = prepare(tmp_path / "tape.csv", plan)
    visit(page, server, "what_if")
    page.get_by_text("The cut-off", exact=True).click()
    page.get_by_role("slider", name="Approval rate").press("ArrowLeft")
    chance = run.result("gbst").cif[:, 0, -1]
    approved = chance.argsort()[: round(0.79 * len(chance))]
    observed = metrics.aalen_johansen(stored.load().outcomes.iloc[run.split().test[approved]], 12)
    expect(metric(page, "Expected default")).to_have_text(f"{chance[approved].mean():.2%}")
    expect(metric(page, "Observed default")).to_have_text(f"{observed[0, -1]:.2%}")
    settle(page)
    assert drawn_charts(page) == ["cut-off", "swap"]

    follow(page, "Explain")
    page.get_by_text("Reasons", exact=True).click()
    page.get_by_label("Currency sign").fill("€")
    page.get_by_role("button", name="Save wording").click()
    expect(page.get_by_text("Revision 1.")).to_be_visible()
    expect(page.get_by_text("PROTECTED ATTRIBUTE among the reasons")).to_be_visible()
    assert scoring_jobs.load_wording(stored).to_dict()["columns"] == {}
    assert scoring_jobs.load_wording(stored).currency == "€"
