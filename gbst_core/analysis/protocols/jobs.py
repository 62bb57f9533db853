"""The job that runs a protocol. It stores each model's result on each fold as it ends."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from gbst_core.analysis.protocols.evaluation import Evaluation, FoldResult, evaluate
from gbst_core.analysis.protocols.folds import Fold, Protocol, plan_folds
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.significance import pairs_from_records
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import Progress
from gbst_core.utils.records import from_record, to_rows
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.project import portfolio_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus


@dataclass(frozen=True)
class ProtocolSettings:
    """The models to evaluate, and how."""

    plan: Plan
    protocol: Protocol


def champion_job(run: Run) -> Job | None:
    """Return the newest finished protocol with the champion's settings and the run's horizon."""
    champion, trained = run.champion(), run.plan
    if champion not in trained.models:
        return None
    for job in PROTOCOL.jobs(portfolio_of(run)):
        plan = PROTOCOL.settings(job).plan
        same_model = plan.models.get(champion) == trained.models[champion]
        if same_model and plan.horizon == trained.horizon and job.status().state == "finished":
            return job
    return None


def count_results(job: Job) -> int:
    """Count a job's stored results without reading them."""
    return len(files.committed(job.results_folder))


def load_evaluation(job: Job) -> Evaluation:
    """Read the results so far, without predictions. A hold-out's tests come when the job ends."""
    results = [_read_result(folder) for folder in files.committed(job.results_folder)]
    # Read second, because it is written first.
    record = files.read_optional(job.folder / "folds.json") or {"folds": []}
    folds = [from_record(Fold, fold) for fold in record["folds"]]
    pairs = {
        label: {cause: pairs_from_records(rows) for cause, rows in causes.items()}
        for label, causes in (files.read_optional(job.folder / "pairs.json") or {}).items()
    }
    settings = PROTOCOL.settings(job)
    return Evaluation(settings.plan, settings.protocol, folds, results, pairs)


def _evaluate(job: Job, settings: ProtocolSettings, reporter: Reporter) -> None:
    book, plan, protocol = portfolio_of(job).load(), settings.plan, settings.protocol
    folds = [asdict(fold) for fold in plan_folds(book, plan, protocol)]
    files.write_record(job.folder / "folds.json", {"folds": folds})
    reporter(Progress(0.0, "Getting ready"))

    def store(scored: FoldResult) -> None:
        model_index = list(plan.models).index(scored.result.name)
        with files.temporary_folder(job.results_folder) as temporary:
            files.write_record(temporary / "result.json", scored.to_dict())
            if scored.result.cif is not None:
                files.write_array(temporary / "cif.npy", scored.result.cif)
            files.commit(temporary, f"{scored.fold:04}-{model_index:03}")

    earlier = [_read_with_predictions(folder) for folder in files.committed(job.results_folder)]
    evaluation = evaluate(book, plan, protocol, reporter, store, earlier)
    pairs = {
        label: {cause: to_rows(table) for cause, table in causes.items()}
        for label, causes in evaluation.pairs.items()
    }
    files.write_record(job.folder / "pairs.json", pairs)


@cached(maxsize=4096)
def _read_result(folder: Path) -> FoldResult:
    return FoldResult.from_dict(files.read_record(folder / "result.json"))


def _read_with_predictions(folder: Path) -> FoldResult:
    scored, path = _read_result(folder), folder / "cif.npy"
    cif = np.load(path, allow_pickle=False) if path.exists() else None
    return replace(scored, result=replace(scored.result, cif=cif))


PROTOCOL: JobKind[ProtocolSettings, Evaluation] = JobKind(
    "protocol", ProtocolSettings, _evaluate, load_evaluation
)
STEP = AnalysisStep(
    status=lambda run: StepStatus("done" if champion_job(run) else "optional"),
    fingerprint=lambda run: {"protocol": job.created if (job := champion_job(run)) else None},
    recipe=(
        RecipePart(
            "protocol",
            write=lambda run: job.settings if (job := champion_job(run)) else None,
            # The constructor refuses a misspelt key in an edited recipe.
            read=lambda stored: ProtocolSettings(
                Plan.from_dict(stored["plan"]), Protocol(**stored["protocol"])
            ),
            apply=lambda run, choice, progress: PROTOCOL.complete(
                portfolio_of(run), choice, progress
            ),
        ),
    ),
)
