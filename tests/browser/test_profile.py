"""The Portfolio page's views of the loans, on a full tape and on files that lack things."""

import pandas as pd
from playwright.sync_api import expect

from data_samples.generate import loan_tape
from tests.browser.harness import choose, drawn_charts, metric, settle, visit

MARKED_UP = "**kind** <b>x</b>"


def switch(page, name):
    return page.get_by_test_id("stButtonGroup").get_by_text(name, exact=True)


def view(page, name):
    switch(page, name).click()
    settle(page)
    return [chart for chart in drawn_charts(page) if chart != "calendar"]  # that heads every view


def download(page, label):
    with page.expect_download() as started:
        page.get_by_role("button", name=label).first.click()
    return pd.read_csv(started.value.path())


def upload(page, table, path):
    table.to_csv(path, index=False)
    page.get_by_text("Open another portfolio").click()
    page.locator("input[type=file]").first.set_input_files(path)
    expect(page.get_by_role("heading", name=path.name)).to_be_visible()
    settle(page)


def test_each_view_is_drawn_or_says_why_not(page, server, prepare, tmp_path):
    tape = loan_tape(1500, seed=3)
    tape[MARKED_UP] = ["=1+1", "<i>y</i>", "plain"] * 500
    tape["dependants"] = [-1, 0, 1, 2, 3] * 300
    tape.to_csv(tmp_path / "tape.csv", index=False)
    stored, _ = prepare(tmp_path / "tape.csv")
    visit(page, server, "portfolio")
    main = page.get_by_test_id("stMain")

    choose(page, "Origination date", "purpose")  # leaving the editor would lose this
    expect(switch(page, "Segments")).to_be_disabled()
    page.get_by_role("button", name="Discard").click()
    settle(page)

    view(page, "Data quality")
    quality = download(page, "Download as CSV").set_index("column")
    assert quality["sentinels"].dropna().to_dict() == {"dependants": "'-1 (20.0%)"}
    assert view(page, "Vintages") == ["vintage-default", "vintage-prepayment"]
    assert len(view(page, "Monthly rates")) == 4
    monthly = stored.counts["defaults"] / stored.load().outcomes["duration"].sum()
    expect(metric(page, "CDR, by count")).to_have_text(f"{1 - (1 - monthly) ** 12:.2%}")
    assert view(page, "Segments") == ["observed-default", "observed-prepayment"]
    choose(page, "Segment by", MARKED_UP)
    expect(main).to_contain_text(f"Default by {MARKED_UP}")
    expect(main.locator(".legend").first).to_contain_text("<i>y</i>")
    expect(main).to_contain_text("2 df")
    at_risk = download(page, "Download this table").set_index("Segment")["Month 1"]
    assert at_risk.to_dict() == {"<i>y</i>": 500, "'=1+1": 500, "plain": 500}

    applications = stored.load().features[["purpose", "dependants"]]
    flags = applications.assign(default=1 * (stored.load().outcomes["event"] == 1))
    upload(page, flags, tmp_path / "flags.csv")
    assert view(page, "Segments") == ["observed-default"]
    expect(main).to_contain_text("Gray's test: χ²")
    assert view(page, "Monthly rates") == []
    expect(main).to_contain_text("but not when")

    upload(page, applications, tmp_path / "applications.csv")
    view(page, "Data quality")
    expect(main).to_contain_text("Strength is not measured")
    assert view(page, "Vintages") == []
    expect(main).to_contain_text("no defaults to show")
