"""The Scores and Report pages, as far as their downloads."""

import numpy as np
import pandas as pd
from PIL import Image
from playwright.sync_api import expect
from pypdf import PdfReader

from data_samples.generate import duration_table
from gbst_core.comparison.plan import Plan
from tests.browser.harness import follow, settle, visit


def fetch(page, label, folder):
    with page.expect_download() as started:
        page.get_by_role("button", name=label).first.click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def test_scores_and_the_report_can_be_taken_away(page, server, prepare, tmp_path):
    duration_table(1200).to_csv(tape := tmp_path / "tape.csv", index=False)
    stored, run = prepare(tape, Plan(12, {"gbst": {"n_estimators": 20}}))
    visit(page, server, "scores")
    page.get_by_role("button", name="Score the loans").click()
    expect(page.get_by_text("Scores of 1,200 loans")).to_be_visible()
    settle(page)
    scores = pd.read_excel(fetch(page, "Excel", tmp_path))
    expected = run.load_model("gbst").predict(stored.load().features)
    np.testing.assert_allclose(scores["pd_12m"], expected)

    follow(page, "Report")
    Image.new("RGB", (60, 20), "navy").save(tmp_path / "logo.png")
    page.locator("input[type=file]").set_input_files(tmp_path / "logo.png")
    expect(page.get_by_role("button", name="Remove the logo")).to_be_visible()
    page.get_by_test_id("stCheckbox").get_by_text("Method", exact=True).click()
    settle(page)
    page.get_by_role("button", name="Comment").first.click()
    page.get_by_label("Comment on Summary").fill("Approved at #1 *as is* for $5")
    page.keyboard.press("Control+Enter")
    settle(page)
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Make the PDF").click()
    expect(page.get_by_test_id("stMain").locator("img").first).to_be_visible()
    settle(page)
    pages = PdfReader(fetch(page, "Download the PDF", tmp_path)).pages
    assert len(pages[0].images) == 1
    assert "Method" not in pages[0].extract_text()
    assert "Approved at #1 *as is* for $5" in pages[1].extract_text()
    assert f"{run.result('gbst').scores['default'].c_index:.4f}" in pages[1].extract_text()
