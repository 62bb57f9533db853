"""The job that runs a protocol. It stores each model's result on each fold as it ends."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from gbst_core.analysis.protocols import evaluation as protocols_evaluation
from gbst_core.analysis.protocols.evaluation import Evaluation, FoldResult
from gbst_core.analysis.protocols.folds import Fold, Protocol, plan_folds
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.significance import pairs_from_records
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import Progress, ProgressCallback
from gbst_core.utils.records import to_rows
from gbst_core.workspace import files
from gbst_core.workspace.jobs.foreground import run_in_foreground
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import portfolio_of, project_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

KIND = "protocol"


def job_settings(plan: Plan, protocol: Protocol) -> dict[str, Any]:
    """For `Project.start_job`."""
    return {"plan": plan.to_dict(), "protocol": asdict(protocol)}


def plan_of(job: Job) -> Plan:
    return Plan.from_dict(job.settings["plan"])


def protocol_of(job: Job) -> Protocol:
    return Protocol(**job.settings["protocol"])


def finished(job: Job) -> int:
    """How many results there are, without reading them."""
    return len(files.committed(job.results_folder))


def stored_evaluation(job: Job) -> Evaluation:
    """Without predictions for single loans. A hold-out's tests come when the job ends."""
    results = [_result(folder) for folder in files.committed(job.results_folder)]
    # Read second, because it is written first.
    record = files.read_optional(job.folder / "folds.json") or {"folds": []}
    folds = [Fold(**fold | {"notes": tuple(fold["notes"])}) for fold in record["folds"]]
    pairs = {
        label: {cause: pairs_from_records(records) for cause, records in causes.items()}
        for label, causes in (files.read_optional(job.folder / "pairs.json") or {}).items()
    }
    return Evaluation(plan_of(job), protocol_of(job), folds, results, pairs)


def evaluate(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    book, plan, protocol = portfolio.load(), plan_of(job), protocol_of(job)
    folds = [asdict(fold) for fold in plan_folds(book, plan, protocol)]
    files.write_record(job.folder / "folds.json", {"folds": folds})
    reporter(Progress(0.0, "Getting ready"))

    def store(found: FoldResult) -> None:
        with files.temporary_folder(job.results_folder) as draft:
            files.write_record(draft / "result.json", found.to_dict())
            if found.result.cif is not None:
                files.write_array(draft / "cif.npy", found.result.cif)
            files.commit(draft, f"{found.fold:04}-{list(plan.models).index(found.result.name):03}")

    earlier = [_with_predictions(folder) for folder in files.committed(job.results_folder)]
    evaluation = protocols_evaluation.evaluate(book, plan, protocol, reporter, store, earlier)
    pairs = {
        label: {cause: to_rows(table) for cause, table in causes.items()}
        for label, causes in evaluation.pairs.items()
    }
    files.write_record(job.folder / "pairs.json", pairs)


@cached(maxsize=4096)
def _result(folder: Path) -> FoldResult:
    return FoldResult.from_dict(files.read_record(folder / "result.json"))


def _with_predictions(folder: Path) -> FoldResult:
    found, path = _result(folder), folder / "cif.npy"
    cif = np.load(path, allow_pickle=False) if path.exists() else None
    return replace(found, result=replace(found.result, cif=cif))


def champion_job(run: Run) -> Job | None:
    """Return the newest finished protocol with the champion's settings and the run's horizon."""
    name, own = run.champion(), run.plan
    if name not in own.models:
        return None
    for job in project_of(run).jobs(portfolio_of(run), KIND):
        plan = plan_of(job)
        same = (plan.horizon, plan.models.get(name)) == (own.horizon, own.models[name])
        if same and job.status().state == "finished":
            return job
    return None


def _apply(run: Run, choice: tuple[Plan, Protocol], progress: ProgressCallback) -> None:
    job = project_of(run).add_job(KIND, portfolio_of(run), job_settings(*choice))
    run_in_foreground(job, evaluate, progress)


STEP = AnalysisStep(
    lambda run: StepStatus("done" if champion_job(run) else "optional"),
    fingerprint=lambda run: {"protocol": job.created if (job := champion_job(run)) else None},
    recipe=(
        RecipePart(
            "protocol",
            lambda run: job.settings if (job := champion_job(run)) else None,
            lambda stored: (Plan.from_dict(stored["plan"]), Protocol(**stored["protocol"])),
            _apply,
        ),
    ),
)
WORK = {KIND: evaluate}  # TRANSITION
