"""Opening a simulated history with its applicants."""

from playwright.sync_api import expect

from data_samples.generate import loan_history
from tests.browser.harness import drawn_charts, metric, settle, unfold, visit
from tests.browser.test_portfolio import expect_count, press, upload


def test_a_history_and_its_applicants_open_as_snapshots(page, server, tmp_path):
    rows, applied = loan_history(300, seed=3), ["customer_id", "credit_score", "education"]
    paths = [tmp_path / "months.csv", tmp_path / "applicants.csv"]
    rows.drop(columns=applied).to_csv(paths[0], index=False)
    rows.drop_duplicates("loan_id")[["loan_id", *applied]][3:].to_csv(paths[1], index=False)

    visit(page, server, "portfolio")
    upload(page, paths[0])
    for count in ("Running", "Snapshots"):  # by each loan's first row, and back
        page.get_by_text("Learn from every month").click()
        press(page, "Apply changes")
        expect(metric(page, count)).to_be_visible()
        settle(page)
    unfold(page, "Add a file of applicants")
    page.locator("[class*=st-key-applicants] input[type=file]").set_input_files(paths[1])
    expect_count(page, "With no applicant", 3)
    settle(page)
    expect_count(page, "Loans", rows["loan_id"].nunique())
    expect_count(page, "Rows", len(rows.drop_duplicates()))
    assert drawn_charts(page) == ["history"]
    expect(page.get_by_text("open the history as a single file")).to_be_visible()

    press(page, "Report dates", role="radio")
    expect(page.locator(".st-key-chart-vintage-default .xtitle")).to_have_text("Months ahead")
