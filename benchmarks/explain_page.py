"""How long the Explain page takes to draw for a trained GBST, in Chromium."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.accuracy import CASES
from benchmarks.browser import open_tab, prepare, time_page, time_slider
from benchmarks.results import Result, at_most
from gbst_core.comparison.plan import Plan

_CHARTS = ("importance", "beeswarm")


def explain_page(data: Path, repeats: int) -> Iterator[Result]:
    """Each repeat starts a new server, so that the page is the first to load and ask the model."""
    case, first, moved = CASES[0], [], []
    with tempfile.TemporaryDirectory() as folder:
        prepare(Path(folder) / "workspace", data / case.file, Plan(case.horizon, {"gbst": {}}))
        for _ in range(repeats):
            with open_tab(Path(folder)) as (page, _server):
                first.append(time_page(page, "Explain", *_CHARTS))
                moved.append(time_slider(page, page.get_by_test_id("stSlider"), 0.5, *_CHARTS))
    for name, times, limit in (("first draw", first, 2), ("month slider", moved, None)):
        basis = f"{case.name}; median of {repeats}, slowest {max(times):.2f} s"
        yield at_most(f"Explain page: {name}", median(times), limit, basis, " s")
