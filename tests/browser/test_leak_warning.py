"""A leak that the analyst let in is noticed after training, and one click removes it."""

import pandas as pd
from playwright.sync_api import expect

from gbst_core.comparison.plan import Plan
from gbst_core.workspace import open_project
from tests.browser.harness import TRAINING_PATIENCE, follow, run_state, settle, visit


def test_the_mortgages_with_their_later_columns(page, server, prepare, shared_data):
    path = shared_data / "mortgages.parquet"
    columns = pd.read_parquet(path).columns.drop(["time", "label", "default", "payoff"])
    plan = Plan(horizon=60, models={"gbst": {"n_estimators": 30, "learning_rate": 0.2}})
    _, leaky = prepare(path, plan, {"include": list(columns)})
    assert leaky.results()[0].scores["default"].c_index > 0.95
    assert "fico.score" not in leaky.suspicion().columns

    warning = page.locator(".st-key-leak")
    visit(page, server)
    expect(warning).to_contain_text("implausibly good")
    for title in ("Curves", "Train", "Compare"):
        follow(page, title)
        expect(warning).to_contain_text("t.del.60d.12m")

    page.get_by_role("button", name="Retrain without them").click()
    expect(run_state(page)).to_have_text("Finished", timeout=TRAINING_PATIENCE)
    settle(page)
    expect(warning).to_have_count(0)
    retrained, earlier = open_project(server.workspace).runs()
    assert earlier == leaky
    assert 0.75 < retrained.results()[0].scores["default"].c_index < 0.85
