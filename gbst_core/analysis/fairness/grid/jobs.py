"""The job that runs the grid of classifiers. It stores each configuration as it finishes."""

from dataclasses import dataclass
from pathlib import Path

from gbst_core.analysis.fairness.grid.design import GridPlan
from gbst_core.analysis.fairness.grid.results import CellResult, Grid
from gbst_core.analysis.fairness.grid.training import preview_grid, run_grid
from gbst_core.utils.cache import cached
from gbst_core.utils.records import from_record, to_record
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.project import portfolio_of


@dataclass(frozen=True)
class GridSettings:
    plan: GridPlan


def _run(job: Job, settings: GridSettings, reporter: Reporter) -> None:
    book = portfolio_of(job).load()
    preview = preview_grid(book, settings.plan)
    job.results_folder.mkdir(exist_ok=True)
    files.write_record(job.folder / "grid.json", to_record(preview, omit=["results"]))

    def store(result: CellResult) -> None:
        number = preview.plan.cells().index(result.cell)
        files.write_record(job.results_folder / f"{number:06}.json", to_record(result))

    run_grid(book, settings.plan, reporter, store, (_load(job) or preview).results)


def _load(job: Job) -> Grid | None:
    """Return the results so far, or None until the job has split the loans."""
    if (record := files.read_optional(job.folder / "grid.json")) is None:
        return None
    results = [_load_cell(path) for path in sorted(job.results_folder.glob("*.json"))]
    return from_record(Grid, record, results=results)


@cached(maxsize=512)
def _load_cell(path: Path) -> CellResult:
    return from_record(CellResult, files.read_record(path))


GRID = JobKind("fairness_grid", GridSettings, _run, _load)
