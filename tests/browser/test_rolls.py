"""A panel's roll rates appear with no model, and its text stays text."""

from playwright.sync_api import expect

from data_samples.generate import loan_history
from tests.browser.harness import choose, drawn_charts, settle, visit

COLUMN = "**school** <b>$x$</b>"


def test_roll_rates_before_any_training(page, server, prepare, tmp_path):
    tape = tmp_path / "history.csv"
    loan_history(400).rename(columns={"education": COLUMN}).to_csv(tape, index=False)
    prepare(tape)
    visit(page, server, "rolls")
    expect(page.get_by_text("of current loans fall behind")).to_be_visible()
    expect(page.get_by_role("button", name="Cancel")).to_have_count(0)
    settle(page)
    assert drawn_charts(page) == ["roll-matrix"]

    page.get_by_text("By segment", exact=True).click()
    choose(page, "Column", COLUMN)
    expect(page.get_by_text(f"from Current by {COLUMN}")).to_be_visible()

    page.get_by_text("Watch list", exact=True).click()
    expect(page.get_by_text("With no behavioural model")).to_be_visible()
    settle(page)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download as CSV").click()
    assert "Arrears rose from" in download.value.path().read_text(encoding="utf-8-sig")
