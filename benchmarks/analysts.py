"""Several analysts at once, each in a Chromium of their own: python -m benchmarks.analysts."""

import argparse
import io
import re
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from playwright.sync_api import Page, sync_playwright

from benchmarks.browser import harness, time_slider
from benchmarks.pages import open_page
from benchmarks.results import Result, at_most, show
from data_samples.generate import as_csv, duration_table
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis
from gbst_core.workspace import Run, Selection, access, identity, runs

ANALYSTS, LOANS, HEADER = 5, 3_000, "X-Forwarded-Email"
PLAN = Plan(12, {"gbst": {}})
_MARK = re.compile(rb"analyst\d+")  # in each one's address, file name and one column's name


@dataclass
class Seen:
    together: list[float] = field(default_factory=list)  # a page that all five open at once
    pages: list[float] = field(default_factory=list)
    sliders: list[float] = field(default_factory=list)
    marks: set[bytes] = field(default_factory=set)
    places: set[str] = field(default_factory=set)


def analysts(count: int = ANALYSTS) -> Iterator[Result]:
    """All move a slider, press Train together, and browse as soon as their own run has finished.

    An error on any page, or a run that does not finish, ends the benchmark.
    """
    names = [f"analyst{number}" for number in range(1, count + 1)]
    with tempfile.TemporaryDirectory() as folder:
        command = (*harness.GBST, "--no-browser", "--port", "{port}", "--proxy-user-header", HEADER)
        server = harness.Server(folder, command)
        for seed, name in enumerate(names):
            _prepare(server.workspace, name, seed)
        server.start()
        try:
            together = threading.Barrier(count)
            with ThreadPoolExecutor(count) as pool:
                work = [pool.submit(_work, server, name, together) for name in names]
            for each in work:  # first the fault itself, not those who were waiting for it
                if not isinstance(each.exception(), threading.BrokenBarrierError):
                    each.result()
            seen = [each.result() for each in work]
        finally:
            server.kill()
        errors = server.log.read_text().count("Traceback")

    yield Result("Errors", str(errors), "0", not errors, "pages and the server's log")
    own = sum(each.marks == {name.encode()} for name, each in zip(names, seen, strict=True))
    basis = "every message that the server sent to each browser"
    yield Result("Sent their own data and no other", str(own), str(count), own == count, basis)
    told = sum(bool(each.places) for each in seen)
    yield Result("Shown a place in the queue", str(told), "", None, "the first never waits")
    for label, times in (
        ("Page that all open at once", [seconds for each in seen for seconds in each.together]),
        ("Page while others train", [seconds for each in seen for seconds in each.pages]),
        ("Slider", [seconds for each in seen for seconds in each.sliders]),
    ):
        basis = f"{count} analysts, {len(times)} actions; the browsers share the server's cores"
        yield at_most(f"{label}, median", median(times), 2, basis, " s")
        yield at_most(f"{label}, slowest", max(times), 2, basis, " s")


def _prepare(workspace: Path, name: str, seed: int) -> None:
    user = identity.User.from_proxy(f"{name}@example.com")
    project = access.Workspace(workspace).home(user)
    table = duration_table(LOANS, seed).rename(columns={"credit_score": f"score_{name}"})
    with identity.acting_as(user):
        stored = project.read(project.add_upload(f"{name}.csv", io.BytesIO(as_csv(table))))
        standard_analysis.train(Run(project.add_job(runs.KIND, stored, PLAN.to_dict()).folder))
        project.save_selection(Selection(stored.upload_id, stored.id), user)


def _work(server: Any, name: str, together: threading.Barrier) -> Seen:
    seen = Seen()

    def note(frame: str | bytes) -> None:
        seen.marks.update(_MARK.findall(frame if isinstance(frame, bytes) else frame.encode()))

    try:
        with sync_playwright() as playwright:
            page = harness.launch(playwright).new_page(
                viewport={"width": 1440, "height": 900},
                extra_http_headers={HEADER: f"{name}@example.com"},
            )
            page.set_default_timeout(harness.PATIENCE)
            page.on("websocket", lambda socket: socket.on("framereceived", note))
            harness.visit(page, server)
            for title in ("Compare", "What if"):  # untimed: a new browser first loads its scripts
                open_page(page, title)
            together.wait()
            _slide(page, name, seen)
            seen.together.append(open_page(page, "Train"))
            together.wait()
            _train(page, seen)
            seen.pages += [open_page(page, title) for title in ("Compare", "Curves", "What if")]
            _slide(page, name, seen)
    except BaseException:
        together.abort()
        raise
    return seen


def _slide(page: Page, name: str, seen: Seen) -> None:
    slider = page.get_by_test_id("stSlider").filter(has_text=f"score_{name}").first
    for share in (0.15, 0.85, 0.25, 0.75):  # far apart, so that the curves must change
        seen.sliders.append(time_slider(page, slider, share, "borrower-curves"))


def _train(page: Page, seen: Seen) -> None:
    page.get_by_role("button", name="Train models").click()
    harness.run_state(page).filter(has_text=re.compile("Queued|Running")).wait_for()
    deadline = time.monotonic() + harness.TRAINING_PATIENCE / 1000
    while (state := harness.run_state(page).inner_text()) != "Finished":
        panel = page.locator(".st-key-run").first.inner_text()
        if state not in ("Queued", "Running") or time.monotonic() > deadline:
            raise RuntimeError(f"A run did not finish: {panel}")
        seen.places.update(re.findall(r"\d+ ahead", panel))
        page.wait_for_timeout(500)
    harness.settle(page)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.analysts", description=__doc__)
    parser.add_argument("--analysts", type=int, default=ANALYSTS)
    show("Analysts at once", analysts(parser.parse_args().analysts))


if __name__ == "__main__":
    main()
