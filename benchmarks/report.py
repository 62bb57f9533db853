"""How long the PDF takes once the results exist."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from benchmarks.browser import prepare
from benchmarks.results import Result, at_most
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis, stored_pdfs


def report(data: Path) -> Iterator[Result]:
    """The page's button, so with a picture of each page. Each is the first PDF of its run."""
    for file, horizon in (("bondora.xlsx", 12), ("lending_club.csv.gz", 24)):
        with tempfile.TemporaryDirectory() as folder:
            _, run = prepare(Path(folder), data / file, Plan(horizon))
            standard_analysis.analyse(run)
            start = perf_counter()
            stored_pdfs.make(run)
            seconds = perf_counter() - start
            yield at_most(file, seconds, 10, f"{stored_pdfs.list_pdfs(run)[0].pages} pages", " s")
