"""How long the PDF takes once the results exist."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from benchmarks.browser import prepare
from benchmarks.results import Result, at_most
from gbst_core.analysis.plan import Plan
from gbst_core.workspace import pdf_files, report_job


def report(data: Path) -> Iterator[Result]:
    """The page's button, so with a picture of each page. Each is the first PDF of its run."""
    for file, horizon in (("bondora.xlsx", 12), ("lending_club.csv.gz", 24)):
        with tempfile.TemporaryDirectory() as folder:
            _, run = prepare(Path(folder), data / file, Plan(horizon))
            report_job.analyse(run)
            start = perf_counter()
            pdf_files.make(run)
            seconds = perf_counter() - start
            yield at_most(file, seconds, 10, f"{pdf_files.made(run)[0].pages} pages", " s")
