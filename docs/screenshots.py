"""Remakes the manual's pictures and example report from the sample. Run `make browser` first."""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS.parent))

from gbst_core import cli  # noqa: E402
from gbst_core.samples import list_samples  # noqa: E402
from tests.browser import harness  # noqa: E402

WINDOW = {"width": 1280, "height": 900}
# Each page's address, which also names its picture.
PAGES = (
    "portfolio",
    "train",
    "compare",
    "explain",
    "what_if",
    "fairness",
    "validation",
    "expected_loss",
    "scores",
    "report",
)


def press(page: Page, label: str) -> None:
    page.get_by_role("button", name=label).click()


def save_picture(page: Page, name: str) -> None:
    # Widgets and charts are drawn after the script has ended.
    page.wait_for_load_state("networkidle")
    expect(page.get_by_test_id("stSkeleton")).to_have_count(0, timeout=harness.PATIENCE)
    harness.drawn_charts(page)
    page.mouse.move(WINDOW["width"] - 1, 0)
    page.wait_for_timeout(2000)
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    compact = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    compact.save(DOCS / "images" / f"{name}.png", optimize=True)


def photograph(page: Page, server: harness.Server) -> None:
    harness.visit(page, server)
    press(page, "Try a sample")
    expect(page.locator("h1")).to_contain_text("Portfolio", timeout=harness.PATIENCE)
    harness.visit(page, server)
    press(page, "Run the standard analysis")
    expect(page.get_by_text("The report is ready")).to_be_visible(timeout=harness.TRAINING_PATIENCE)
    harness.visit(page, server)
    save_picture(page, "home")
    for name in PAGES:
        harness.visit(page, server, name)
        if name == "scores":
            press(page, "Score the loans")
            expect(page.get_by_text("Scores of")).to_be_visible(timeout=harness.TRAINING_PATIENCE)
            harness.settle(page)
        save_picture(page, name)


def main() -> None:
    report = ["report", str(list_samples()[0].path), "-o", str(DOCS / "example-report.pdf")]
    report += ["--title", "Example report on simulated loans", "--author", "GBST Workbench"]
    cli.main([*report, "--comment", "summary=Every loan in this report is simulated."])
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        server = harness.Server(folder, cwd=DOCS.parent).start()
        try:
            photograph(harness.launch(playwright).new_page(viewport=WINDOW), server)
        finally:
            server.kill()


if __name__ == "__main__":
    main()
