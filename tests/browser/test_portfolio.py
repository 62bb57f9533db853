"""The Portfolio page: opening files, and correcting how they were read."""

import json
import re

import pandas as pd
from playwright.sync_api import expect

from data_samples.generate import loan_tape
from gbst_core.workspace import open_project
from tests.browser.harness import choose, metric, open_list, settle, visit
from tests.simulated.live_tapes import live_tape

MARKED_UP = "**id** [a](b) <b>x</b> :red[y] $1$"


def upload(page, path):
    page.locator("input[type=file]").first.set_input_files(path)
    expect(page.get_by_role("heading", name=path.name)).to_be_visible()
    settle(page)


def press(page, name, role="button"):
    page.get_by_role(role, name=name).first.click()
    settle(page)


def choose_meaning(page, status, meaning):
    open_list(page, page.get_by_role("combobox", name=re.compile(f"Meaning of .*{status}")))
    press(page, meaning, role="option")


def expect_count(page, label, number):
    expect(metric(page, label)).to_have_text(f"{number:,}")


def test_an_unknown_status_is_asked_about_and_a_mapping_corrected_and_reused(
    page, server, tmp_path
):
    tape = loan_tape(600, seed=5).drop(columns="default_date")
    tape["last_payment_date"] = tape["close_date"].replace("", "2024-01-15")
    tape["status"] = tape["status"].replace("Defaulted", "*Zq* <i>7</i>")
    tape[MARKED_UP] = "same"
    defaults = int(tape["status"].str.contains("Zq").sum())
    path = tmp_path / "__tape__.csv"
    tape.to_csv(path, index=False)

    visit(page, server, "portfolio")
    upload(page, path)
    main = page.get_by_test_id("stMain")
    expect(main.get_by_test_id("stAlertContentError")).to_contain_text("*Zq* <i>7</i>")
    expect(main.get_by_test_id("stAlertContentError")).to_contain_text("What each status means")
    visit(page, server, "portfolio")  # the question outlives a refresh
    choose_meaning(page, "Zq", "Default")
    press(page, "Apply changes")
    expect_count(page, "Defaults", defaults)

    press(page, "Features", role="tab")
    left_out = main.get_by_test_id("stTable")
    expect(left_out).to_contain_text("recoveries")
    assert MARKED_UP in left_out.inner_text().replace("\u2060", "")
    expect(left_out.locator("a, b, strong, .katex")).to_have_count(0)
    for label, column in (("Use as a feature anyway", "recoveries"), ("Leave out", "gender")):
        box = page.get_by_role("combobox", name=label)
        open_list(page, box)
        box.fill(column)
        press(page, column, role="option")
        page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="Train models")).to_be_disabled()
    press(page, "Apply changes")
    expect(page.get_by_role("button", name="Train models")).to_be_enabled()
    features = open_project(server.workspace).portfolios()[0].load().features
    assert "recoveries" in features
    assert "gender" not in features

    press(page, "File settings", role="tab")
    with page.expect_download() as download:
        press(page, "Download mapping")
    saved = tmp_path / "mapping.json"
    download.value.save_as(saved)
    assert json.loads(saved.read_text())["exclude"] == ["gender"]
    press(page, "Guess everything again")
    expect(main.get_by_test_id("stAlertContentError")).to_be_visible()
    press(page, "File settings", role="tab")
    page.locator("input[type=file]").last.set_input_files(saved)
    expect_count(page, "Defaults", defaults)

    # A wrong correction says why, and the mapping that worked is one click away.
    press(page, "Outcomes", role="tab")
    choose(page, "Origination date", "purpose")
    press(page, "Apply changes")
    expect(main.get_by_test_id("stAlertContentError")).to_contain_text("purpose")
    press(page, "Back to the last mapping")
    expect_count(page, "Defaults", defaults)


def test_a_sample_a_bad_file_and_guessed_codes(page, server, tmp_path):
    visit(page, server, "portfolio")
    press(page, "Open sample")
    expect_count(page, "Loans", 12_000)

    junk = tmp_path / "picture.csv"
    junk.write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 8)
    upload(page, junk)
    expect(page.get_by_test_id("stAlertContentError")).to_have_count(1)
    expect(page.get_by_test_id("stMetric")).to_have_count(0)

    coded = tmp_path / "coded.csv"
    events = [0] * 50 + [1] * 30 + [2] * 20
    rows = {"time": [1 + row % 17 for row in range(100)], "label": events}
    pd.DataFrame(rows).assign(rate=[5 + row * 7 % 13 for row in range(100)]).to_csv(
        coded, index=False
    )
    upload(page, coded)
    guess = page.get_by_test_id("stAlertContentWarning").filter(has_text="guess")
    expect(guess).to_be_visible()
    choose_meaning(page, "1", "Paid off")
    choose_meaning(page, "2", "Default")
    page.get_by_text("I have checked these meanings").click()
    settle(page)
    press(page, "Apply changes")
    expect_count(page, "Defaults", 20)
    expect_count(page, "Prepayments", 30)
    expect(guess).to_have_count(0)

    press(page, "Remove")
    press(page, "Delete file and models")
    expect_count(page, "Loans", 12_000)
    assert len(list(server.workspace.rglob("upload.json"))) == 1
    press(page, "Train models")
    expect(page.get_by_test_id("stMain").locator("h1")).to_contain_text("Train")


def test_filters_are_edited_and_offered_again_for_next_months_workbook(page, server, tmp_path):
    def workbook(name, tape):
        with pd.ExcelWriter(tmp_path / name) as sheets:
            loan_tape(500, seed=9).iloc[:, :9].to_excel(sheets, sheet_name="Other", index=False)
            tape.to_excel(sheets, sheet_name="Book", index=False)
        return tmp_path / name

    may, june = loan_tape(150, seed=1), loan_tape(160, seed=2).assign(channel="web")
    visit(page, server, "portfolio")
    upload(page, workbook("may.xlsx", may))
    press(page, "File settings", role="tab")
    choose(page, "Sheet, or file in the archive", "Book")
    press(page, "Apply changes")
    expect_count(page, "Loans", 150)

    press(page, "Filters", role="tab")
    choose(page, "Filter on", "purpose")
    purpose = may["purpose"][0]
    page.get_by_role("combobox", name="Values to keep").fill(purpose)
    press(page, purpose, role="option")
    page.keyboard.press("Escape")
    press(page, "Apply changes")
    kept = int((may["purpose"] == purpose).sum())
    expect_count(page, "Loans", kept)
    expect(page.get_by_text(f"Filtered: {kept} of 150 loans")).to_be_visible()

    upload(page, workbook("june.xlsx", june))
    expect(page.locator(".st-key-mapping-offer")).to_contain_text("New in this file: channel")
    press(page, "Use that mapping")
    expect_count(page, "Loans", int((june["purpose"] == purpose).sum()))
    expect(page.locator(".st-key-mapping-offer")).to_have_count(0)
    press(page, "Filters", role="tab")
    page.get_by_test_id("stCheckbox").filter(has_text="purpose").locator("label").click()
    settle(page)
    press(page, "Apply changes")
    expect_count(page, "Loans", 160)


def test_the_months_set_aside_are_shown_and_can_be_overruled(page, server, tmp_path):
    path = tmp_path / "migrated.csv"
    live_tape(6000, charge_off=(5, 5), migration="2019-07").to_csv(path, index=False)
    visit(page, server, "portfolio")
    upload(page, path)
    card = page.locator(".st-key-chart-calendar")
    expect(card).to_contain_text("March 2021 to June 2021, because defaults take up to 4 months")
    expect(card.locator(".legend")).to_contain_text("Reporting lag")

    press(page, "Take the file as complete from 2019-07")
    expect(card.locator(".legend")).to_contain_text("Not in view")
    for label, value in (("Reporting lag in months", "6"), ("Months set aside", "2020-04")):
        page.get_by_label(label, exact=True).fill(value)
        page.keyboard.press("Enter")
        settle(page)
    press(page, "Apply changes")
    expect(card).to_contain_text("April 2020, as the mapping says; January 2021 to June 2021")
