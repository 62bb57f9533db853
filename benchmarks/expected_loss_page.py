"""A changed assumption on the Expected loss page, timed in Chromium."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from playwright.sync_api import Page

from benchmarks.browser import dashboard, harness, time_click
from benchmarks.results import Result, at_most, show
from data_samples.generate import live_tape
from gbst_core.analysis.scenarios import Multiplier, Scenario
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.comparison.plan import Plan
from gbst_core.workspace import open_project

LOANS, HORIZON = 100_000, 24
SCENARIOS = [Scenario(f"Stress {by}", multipliers=(Multiplier("default", by),)) for by in (2, 3)]


def recalculation(repeats: int, loans: int = LOANS) -> Iterator[Result]:
    """GBST at its defaults on a simulated tape, most of whose loans are still on book."""
    tape = live_tape(3 * loans)
    is_open = tape["status"].isin(["Current", "In arrears"])
    is_kept = is_open | (tape.index % 10 == 0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        tape[is_kept].head(loans).to_csv(path, index=False)
        with dashboard(path, Plan(HORIZON, {"gbst": {}})) as (page, server):
            project = open_project(server.workspace)
            for scenario in SCENARIOS:
                scenarios_jobs.save(project, project.portfolios()[0], scenario)
            harness.follow(page, "Expected loss")
            first = _calculate(page)
            harness.unfold(page, "Settings")
            harness.choose(page, "LGD", "Constant")
            times = []
            for percent in range(50, 50 + 2 * repeats):  # a new one each time
                page.get_by_label("Loss given default (%)").fill(str(percent))
                page.keyboard.press("Enter")
                harness.settle(page)
                times.append(_calculate(page))
            page.get_by_role("tab", name="Scenarios").click()
            weighted = []
            for percent in range(10, 10 + 2 * repeats):
                for scenario in SCENARIOS:
                    page.get_by_label(f"Weight of {scenario.name} (%)", exact=True).fill(
                        str(percent)
                    )
                    page.keyboard.press("Enter")
                    harness.settle(page)
                weighted.append(_calculate(page))
    basis = f"{loans:,} simulated loans, {is_open[is_kept].head(loans).sum():,} on book"
    yield at_most("Expected loss page: first result", first, None, basis, " s")
    basis += f"; median of {len(times)}, slowest {max(times):.2f} s"
    yield at_most("Expected loss page: a changed LGD", median(times), 2, basis, " s")
    basis = f"the baseline and two scenarios; slowest {max(weighted):.2f} s"
    yield at_most("Expected loss page: changed weights", median(weighted), 2, basis, " s")


def _calculate(page: Page) -> float:
    return time_click(page, page.get_by_role("button", name="Calculate"), "loss-provision")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.expected_loss_page", description=__doc__
    )
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--loans", type=int, default=LOANS)
    options = parser.parse_args()
    show("Calculate clicked to chart painted", recalculation(options.repeats, options.loans))


if __name__ == "__main__":
    main()
