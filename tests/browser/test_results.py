"""The Compare and Curves pages, on the kinds of portfolio that change what they show."""

import numpy as np
from playwright.sync_api import expect

from gbst_core import aalen_johansen
from gbst_core.comparison.leaderboard import leaderboard
from gbst_core.comparison.plan import Plan
from tests.browser.harness import choose, drawn_charts, follow, metric, settle, visit
from tests.simulated.books import simulate_book

MARKUP = "<b>N</b> *x*"


def view(page, name):
    page.get_by_role("tab", name=name).click()
    settle(page)
    return drawn_charts(page)


def tape(folder, outcomes=lambda y: y):
    book = simulate_book(1500)
    table = (
        book.features.replace("N", MARKUP).assign(loan_id=book.ids).join(outcomes(book.outcomes))
    )
    table.to_csv(folder / "tape.csv", index=False)
    return folder / "tape.csv"


def press(page, label):
    page.get_by_test_id("stMain").locator("button", has_text=label).first.click()
    settle(page)


def plotted(page, key, trace):
    chart = page.locator(f".st-key-chart-{key} .js-plotly-plot")
    find = "(chart, name) => Array.from(chart._fullData.find(each => each.name == name).y)"
    return chart.evaluate(find, trace)


def test_every_control_shows_the_figures_of_the_library(page, server, prepare, tmp_path):
    models = {"reference": {}, "cox": {}, "rsf": {"no_such_setting": 1}}
    stored, run = prepare(tape(tmp_path), Plan(12, models))
    book, test, cox = stored.load(), run.split().test, run.results()[1]

    visit(page, server, "compare")
    assert drawn_charts(page) == ["c-index", "brier", "auc", "ks"]
    best = leaderboard(run.results()).iloc[0]
    expect(metric(page, "C-index")).to_have_text(f"{best.c_index:.4f}")
    expect(page.get_by_role("alert").filter(has_text="no_such_setting")).to_be_visible()
    press(page, "At risk")
    press(page, "Prepayment")
    expect(page.get_by_text("AUC by month, at risk")).to_be_visible()
    months = cox.scores["prepayment"].by_month
    np.testing.assert_allclose(plotted(page, "auc", "Cox"), months["auc_at_risk"])

    follow(page, "Curves")
    assert drawn_charts(page) == ["portfolio"]
    observed = aalen_johansen(book.outcomes.iloc[test])[0, :12]
    np.testing.assert_allclose(plotted(page, "portfolio", "Default, observed"), observed)
    predicted = f"{cox.cif[:, 0, -1].mean():.2%}"
    expect(metric(page, "Predicted default")).to_have_text(predicted)

    assert view(page, "Ignoring prepayment") == ["prepayment-bias"]
    assert view(page, "Segments") == ["segments", "segment"]
    choose(page, "Segment by", "region")
    expect(page.locator(".st-key-chart-segments .ytick").first).to_have_text(MARKUP)
    expect(page.locator(".st-key-chart-segment")).to_contain_text(f"region: {MARKUP}")

    assert view(page, "One loan") == ["loan"]
    box = page.get_by_label("Loan id")
    box.fill(book.ids[test[3]])
    box.press("Enter")
    expect(metric(page, "PD by month 12")).to_have_text(f"{cox.cif[3, 0, -1]:.2%}")
    box.fill(book.ids[run.split().train[0]])
    box.press("Enter")
    expect(page.get_by_text("is not among the held-out loans")).to_be_visible()

    assert view(page, "Deciles") == ["deciles-months", "deciles-models"]
    choose(page, "Model", "No covariates")
    assert len(set(plotted(page, "deciles-months", "Month 12"))) == 1


def test_default_only_and_one_period_portfolios(page, server, prepare, tmp_path):
    prepare(tape(tmp_path, lambda y: y.replace({"event": {2: 0}})), Plan(12, {"cox": {}}))
    visit(page, server, "compare")
    assert len(drawn_charts(page)) == 4
    follow(page, "Curves")
    assert drawn_charts(page) == ["portfolio"]
    expect(page.get_by_test_id("stMain")).not_to_contain_text("repayment")

    flag_only = tape(tmp_path, lambda y: (y["event"] == 1).astype(int).rename("default"))
    prepare(flag_only, Plan(1, {"gbst": {"n_estimators": 5}, "cox": {}, "reference": {}}))
    visit(page, server, "compare")
    assert len(drawn_charts(page)) == 4
    follow(page, "Curves")
    assert drawn_charts(page) == ["deciles-calibration", "deciles-models"]
    assert view(page, "Segments") == ["segments"]

    visit(page, server)
    page.get_by_role("button", name="Run the standard analysis").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the PDF").click()
    expect(page.locator(".st-key-map-Deliver")).to_contain_text("Not possible")
    assert download.value.path().read_bytes().startswith(b"%PDF")
