"""The server's memory over many rounds of training and browsing: python -m benchmarks.soak."""

import argparse
import io
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path
from statistics import mean

from playwright.sync_api import Page

from benchmarks.browser import harness, open_tab
from benchmarks.pages import open_page
from benchmarks.results import Result, at_most, show
from data_samples.generate import as_csv, duration_table
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis
from gbst_core.workspace import Project, Run, Selection, open_project, runs
from pages.shell.navigation import PAGES

ROUNDS, LOANS = 50, 3_000
VISITED = ("compare", "curves", "explain", "what_if", "train")
MODELS = {"gbst": {"n_estimators": 10, "early_stopping": False}}


def soak(rounds: int = ROUNDS) -> Iterator[Result]:
    """Each round trains a new run and opens two pages on it; every tenth starts a new session.

    Models are fitted in this process: the server fits none either, and a job's own process would
    take longer to start than all the rest of a round.
    """
    with tempfile.TemporaryDirectory() as name:
        project = open_project(Path(name) / "workspace")
        tape = io.BytesIO(as_csv(duration_table(LOANS)))
        stored = project.read(project.add_upload("simulated.csv", tape))
        project.save_selection(Selection(stored.upload_id, stored.id))  # so, the newest run
        titles, used = cycle(PAGES[key].title for key in VISITED), []
        with open_tab(Path(name)) as (page, server):
            for at in range(rounds):
                _train(project, seed=at)
                if at % 10 == 9:
                    harness.visit(page, server)
                for title in islice(titles, 2):
                    _browse(page, title)
                used.append(_megabytes(server.process.pid))
    fifth = max(rounds // 5, 1)
    early, late = mean(used[fifth : 2 * fifth]), mean(used[-fifth:])
    basis = f"{early:.0f} MB in rounds {fifth + 1}-{2 * fifth}, {late:.0f} MB in the last {fifth}"
    yield at_most(f"Growth over {rounds} rounds", 100 * (late / early - 1), 10, basis, "%")
    yield at_most("Peak", max(used), None, f"{LOANS:,} simulated loans", " MB")


def _train(project: Project, seed: int) -> None:
    plan = Plan(12, MODELS, seed=seed).to_dict()
    job = project.add_job(runs.KIND, project.portfolios()[0], plan)
    standard_analysis.train(Run(job.folder))


def _browse(page: Page, title: str) -> None:
    open_page(page, title)
    if not page.locator("[class*=st-key-chart-]").count():
        raise RuntimeError(f"The {title} page shows no results.")


def _megabytes(pid: int) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="at least 2")
    show("Server memory", soak(max(parser.parse_args().rounds, 2)))


if __name__ == "__main__":
    main()
