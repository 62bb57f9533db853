"""The What-if page's sliders, timed in Chromium: python -m benchmarks.sliders prints the table."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import pandas as pd
from playwright.sync_api import Locator, Page

from benchmarks.browser import dashboard, harness, time_slider
from benchmarks.results import Result, at_most, show
from data_samples.generate import downturn_tape, duration_table, macro_history
from gbst_core.comparison.plan import Plan
from gbst_core.models.economy import Driver, economy_settings
from gbst_core.portfolio import read_portfolio
from gbst_core.portfolio.macro import read_macro

LOANS, HORIZON = 100_000, 24


def sliders(repeats: int, loans: int = LOANS) -> Iterator[Result]:
    """GBST at its defaults on simulated loans. Each figure is a median of 4 x `repeats` moves."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        duration_table(loans).to_csv(path, index=False)
        with dashboard(path, Plan(HORIZON, {"gbst": {}})) as (page, _):
            harness.follow(page, "What if")
            score = _slider(page, "credit_score")
            charts = ("borrower-curves", "borrower-shares")
            yield _moves("One borrower", page, score, charts, repeats, 200)

            page.get_by_text("The portfolio", exact=True).click()
            harness.settle(page)
            for name, label in (("income", "change in %"), ("hazard", "Default hazard multiplier")):
                title = f"{loans:,} simulated loans: {name}"
                yield _moves(title, page, _slider(page, label), ("scenario-curves",), repeats, 1000)
    yield from path_sliders(repeats, loans)


def path_sliders(repeats: int, loans: int = LOANS) -> Iterator[Result]:
    """The sliders of a path, with so many loans on book. Each move also measures the provision."""
    with tempfile.TemporaryDirectory() as folder:
        path, history = Path(folder) / "simulated.csv", Path(folder) / "macro.csv"
        _tape_with_open_loans(loans).to_csv(path, index=False)
        macro_history().to_csv(history, index=False)
        drivers = (  # given, as repeated loans would mislead the choice
            Driver("Unemployment rate", lag=3, factor=1.25),
            Driver("Market rate", "gap", cause="prepayment", factor=1.2),
        )
        economy = economy_settings(read_macro(history), read_portfolio(path), drivers)
        with dashboard(path, Plan(HORIZON, {"gbst": {"economy": economy}})) as (page, _):
            harness.follow(page, "What if")
            page.get_by_text("The portfolio", exact=True).click()
            harness.settle(page)
            for label in ("Depth", "Months to the trough"):
                title = f"{loans:,} simulated loans on book: {label.lower()}"
                yield _moves(title, page, _slider(page, label), ("scenario-curves",), repeats, 300)


def _tape_with_open_loans(loans: int) -> pd.DataFrame:
    """The simulated downturn's tape, with its open loans repeated until there are so many."""
    tape = downturn_tape()
    is_open = ~tape["status"].isin(["Repaid", "Charged off"])
    repeated = tape[is_open].sample(loans, replace=True, random_state=0)
    tape = pd.concat([tape[~is_open], repeated], ignore_index=True)
    return tape.assign(loan_id=[f"SIM-{row}" for row in range(len(tape))])


def _slider(page: Page, label: str) -> Locator:
    return page.get_by_test_id("stSlider").filter(has_text=label).first


def _moves(
    name: str, page: Page, slider: Locator, charts: tuple[str, ...], repeats: int, limit: int
) -> Result:
    # From one side to the other, and to a new place each time, so that no cache can answer.
    offsets = [0.1 + 0.25 * at / (2 * repeats) for at in range(2 * repeats)]
    shares = [share for offset in offsets for share in (offset, 1 - offset)]
    times = [1000 * time_slider(page, slider, share, *charts) for share in shares]
    basis = f"median of {len(times)} moves; first {times[0]:.0f} ms, slowest {max(times):.0f} ms"
    return at_most(name, median(times), limit, basis, " ms")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sliders", description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--loans", type=int, default=LOANS)
    options = parser.parse_args()
    show("Slider released to chart painted", sliders(options.repeats, options.loans))


if __name__ == "__main__":
    main()
