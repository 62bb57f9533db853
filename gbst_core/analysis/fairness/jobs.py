"""The job of an ablation. Each step is stored as it finishes, so it can be read and resumed.

The job that searches for less discriminatory alternatives, and the adoption of one.

The sensitive columns that the analyst confirmed for a file.

They live with the upload, so that they outlast a change of mapping and every retraining.

The job that runs the grid of classifiers. It stores each configuration as it finishes.

The jobs that find a run's proxies, and that explain the PD gap between two groups.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from filelock import FileLock

from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.gap import Gap, GroupMeans
from gbst_core.analysis.fairness import disparity
from gbst_core.analysis.fairness.ablation import study
from gbst_core.analysis.fairness.ablation.results import Sets, Step, StepResult
from gbst_core.analysis.fairness.alternatives.results import Alternatives, Question
from gbst_core.analysis.fairness.alternatives.search import search_alternatives
from gbst_core.analysis.fairness.attributes import (
    Attribute,
    Attributes,
    attribute_table,
    groups_of,
    require_column,
    suggest_attributes,
)
from gbst_core.analysis.fairness.by_group import group_gap
from gbst_core.analysis.fairness.grid.design import GridPlan
from gbst_core.analysis.fairness.grid.results import CellResult, Grid
from gbst_core.analysis.fairness.grid.training import preview_grid, run_grid
from gbst_core.analysis.fairness.proxies import Proxies, ProxyReport, report_proxies
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import ProgressCallback, part_of
from gbst_core.workspace import files
from gbst_core.workspace.jobs import foreground
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project, find_job, portfolio_of, project_of, run_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

ABLATION = "ablation"

ALTERNATIVES = "alternatives"
_FOUND, _ADOPTED = "found.json", "adopted.json"

GRID = "fairness_grid"

PROXIES, GAP = "proxies", "group_gap"
_PROXIES_FILE = "found.json"


class Choices(NamedTuple):
    """`notes` are an earlier ablation's, on the steps that it had to skip."""

    sets: Sets | None = None
    approval_rate: float = disparity.APPROVAL_RATE
    notes: list[str] | None = None


def ablation_settings(
    stored: StoredPortfolio,
    run: Run,
    model: str,
    attributes: Attributes,
    sets: Sets | None = None,
    approval_rate: float = disparity.APPROVAL_RATE,
) -> dict[str, Any]:
    """The run's split, horizon and seed, and its settings for the model if it trained that one."""
    plan = replace(run.plan, models={model: run.plan.models.get(model, {})})
    study.check(plan, approval_rate)
    steps, notes = study.steps_for(stored.load(), attributes, sets)
    return {
        "run": run.id,
        "plan": plan.to_dict(),
        "split": run.split().summary(),
        "attributes": Attributes(attributes.items).to_dict(),  # confirming changes no figure
        "steps": [step.to_dict() for step in steps],
        "notes": notes,
        "approval_rate": approval_rate,
    }


def jobs_of(project: Project, stored: StoredPortfolio, run: Run) -> list[Job]:
    """Newest first."""
    return [job for job in project.jobs(stored, ABLATION) if job.settings["run"] == run.id]


def stored_ablation(job: Job) -> study.Ablation | None:
    """The steps so far, or None before the first."""
    folders, settings = files.committed(job.results_folder), job.settings
    results = [StepResult.from_dict(files.read_record(each / "step.json")) for each in folders]
    if not results:
        return None
    plan, rate = Plan.from_dict(settings["plan"]), settings["approval_rate"]
    return study.Ablation(plan, settings["split"], rate, results, settings["notes"])


def ablate_champion(run: Run, progress: ProgressCallback, choices: Choices | None = None) -> None:
    """In this process."""
    stored, (sets, rate, notes) = portfolio_of(run), choices or Choices()
    settings = ablation_settings(stored, run, run.champion(), load_attributes(stored), sets, rate)
    if notes is not None:
        settings["notes"] = notes
    foreground.complete(run, ABLATION, settings, ablate, progress)


def choices_of(job: Job) -> dict[str, Any]:
    """The `Choices` that give this job again, as a recipe has them."""
    sets = [step["attributes"] for step in job.settings["steps"][1:]]
    return {"sets": sets, **{key: job.settings[key] for key in ("approval_rate", "notes")}}


def ablate(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    settings, run = job.settings, run_of(job)
    book, plan, split = portfolio.load(), Plan.from_dict(settings["plan"]), run.split()
    attributes = Attributes.from_dict(settings["attributes"])
    groups = study.groups_for(book, attributes, load_attribute_table(portfolio, attributes))
    steps = [Step.from_dict(step) for step in settings["steps"]]
    done = len(files.committed(job.results_folder))
    full = np.load(_folder(job, 0) / "curves.npy", allow_pickle=False) if done else None
    progress, rate = part_of(reporter, done / len(steps), 1.0), settings["approval_rate"]
    found = study.run_steps(book, plan, split, steps[done:], groups, rate, full, progress)
    for at, (result, curves) in enumerate(found, done):
        with files.temporary_folder(job.results_folder) as draft:
            files.write_record(draft / "step.json", result.to_dict())
            if not at and curves is not None:  # every other step is paired with these
                files.write_array(draft / "curves.npy", curves)
            files.commit(draft, _folder(job, at).name)


def _folder(job: Job, step: int) -> Path:
    return job.results_folder / f"{step:06}"


def alternatives_settings(run: Run, attributes: Attributes, question: Question) -> dict[str, Any]:
    return about(run, attributes) | {"question": asdict(question)}


def last_question(run: Run, attributes: Attributes) -> Question | None:
    basis = about(run, attributes).items()
    for job in project_of(run).jobs(kind=ALTERNATIVES):
        if all(job.settings[key] == value for key, value in basis):
            return Question(**job.settings["question"])
    return None


def stored_alternatives(job: Job) -> Alternatives | None:
    record = files.read_optional(job.folder / _FOUND)
    return Alternatives.from_dict(record) if record else None


def search(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    run, attributes = run_of(job), Attributes.from_dict(job.settings)
    question = Question(**job.settings["question"])
    cif = run.result(question.model).cif if question.model in run.scored_models() else None
    job.results_folder.mkdir(exist_ok=True)
    search_alternatives(
        portfolio.load(),
        run.plan,
        run.split(),
        attributes,
        question,
        load_attribute_table(portfolio, attributes),
        reporter,
        current=None if cif is None else cif[:, 0],
        earlier=stored_alternatives(job) or _same_trials(job, question),
        on_step=lambda found: files.write_record(job.folder / _FOUND, found.to_dict()),
        on_model=lambda trial, model: model.save(_model_path(job, trial)),
    )


def adopted(job: Job) -> dict[int, str]:
    """By trial, the name that its model has in the run, unless it has been removed."""
    record = files.read_optional(job.folder / _ADOPTED) or {"models": {}}
    present = run_of(job).adopted_models()
    return {int(trial): name for trial, name in record["models"].items() if name in present}


def adopt(job: Job, trial: int) -> str:
    """Make a model of the frontier the champion, and give its name. It is stored only once."""
    from gbst_core.models.registry import MODELS, load_model

    run, found = run_of(job), stored_alternatives(job)
    confirmation = (
        next((c for c in found.confirmations if c.trial == trial), None) if found else None
    )
    if found is None or confirmation is None:
        raise InputError("This alternative was not tested on the held-out loans. Choose another.")
    with FileLock(job.folder / "adopt.lock"):
        names = adopted(job)
        if trial not in names:
            base = MODELS[found.question.model].label
            label = f"{base} alternative for {found.question.attribute}"
            notes = found.model_notes(confirmation, base)
            names[trial] = run.adopt(load_model(_model_path(job, trial)), label, notes)
            files.write_record(job.folder / _ADOPTED, {"models": names})
    run.choose_champion(names[trial])
    return names[trial]


def _same_trials(job: Job, question: Question) -> Alternatives | None:
    """From a search that differed only in its bound, which has no say in what is tried."""
    bound = {"max_loss": question.max_loss}
    for other in project_of(job).jobs(kind=ALTERNATIVES):
        settings = other.settings | {"question": other.settings["question"] | bound}
        if settings == job.settings and (found := stored_alternatives(other)):
            return replace(found, question=question, confirmations=[])
    return None


def _model_path(job: Job, trial: int) -> Path:
    return job.results_folder / f"{trial:06}.gbst"


def load_attributes(stored: StoredPortfolio) -> Attributes:
    """What was confirmed, and until then what is suggested."""
    record = files.read_optional(_path(stored))
    return Attributes.from_dict(record["attributes"]) if record else suggested_attributes(stored)


@cached(maxsize=8)
def suggested_attributes(stored: StoredPortfolio) -> Attributes:
    """Kept on disk: finding them can mean reading the file again, which no page can wait for."""
    path = stored.folder / "suggested_attributes.json"
    if record := files.read_dispensable(path):
        return Attributes.from_dict(record["attributes"])
    found = suggest_attributes(stored.load(), load_attribute_table(stored))
    with suppress(OSError):  # on a full disk they are found again
        files.write_record(path, {"attributes": found.to_dict()})
    return found


def save_attributes(stored: StoredPortfolio, attributes: Attributes) -> Attributes:
    confirmed, columns = (
        replace(attributes, confirmed=True),
        load_attribute_table(stored, attributes),
    )
    for each in confirmed:
        require_column(columns, each.column)
    files.write_record(_path(stored), {"saved": files.now(), "attributes": confirmed.to_dict()})
    return confirmed


def load_attribute_table(
    stored: StoredPortfolio, attributes: Attributes | None = None
) -> pd.DataFrame:
    """`attribute_table` of the portfolio. Every caller gets the same one: do not change it."""
    usual = _table(stored, ())
    missing = tuple(each.column for each in attributes or () if each.column not in usual)
    return _table(stored, missing) if missing else usual


def load_groups(stored: StoredPortfolio, attribute: Attribute) -> pd.Categorical:
    """The group of every loan of the portfolio, whether or not the column is a feature."""
    return groups_of(
        attribute, stored.load(), load_attribute_table(stored, Attributes((attribute,)))
    )


@cached(maxsize=4)
def _table(stored: StoredPortfolio, columns: tuple[str, ...]) -> pd.DataFrame:
    return attribute_table(stored.load(), stored.upload.path, columns)


def _path(stored: StoredPortfolio) -> Path:
    return stored.upload.folder / "attributes.json"


def start_grid(project: Project, portfolio: StoredPortfolio, plan: GridPlan) -> Job:
    return project.start_job(GRID, portfolio, {"plan": plan.to_dict()})


def grid_jobs(project: Project, portfolio: StoredPortfolio) -> list[Job]:
    """Newest first."""
    return project.jobs(portfolio, GRID)


def plan_of(job: Job) -> GridPlan:
    return GridPlan.from_dict(job.settings["plan"])


def stored_grid(job: Job) -> Grid | None:
    """The results so far; None until the job has split the loans."""
    record = files.read_optional(job.folder / "grid.json")
    if record is None:
        return None
    results = [_result(path) for path in sorted(job.results_folder.glob("*.json"))]
    return Grid(GridPlan.from_dict(record["plan"]), record["counts"], record["notes"], results)


def _run_grid(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    book, plan = portfolio.load(), plan_of(job)
    empty = preview_grid(book, plan)
    job.results_folder.mkdir(exist_ok=True)
    record = {"plan": empty.plan.to_dict(), "counts": empty.counts, "notes": empty.notes}
    files.write_record(job.folder / "grid.json", record)

    def store(result: CellResult) -> None:
        number = empty.plan.cells().index(result.cell)
        files.write_record(job.results_folder / f"{number:06}.json", asdict(result))

    run_grid(book, plan, reporter, store, (stored_grid(job) or empty).results)


@cached(maxsize=512)
def _result(path: Path) -> CellResult:
    return CellResult(**files.read_record(path))


def about(run: Run, attributes: Attributes) -> dict[str, Any]:
    """What a job's results rest on. Confirming the attributes unchanged does not outdate them."""
    keys = ("kind", "column", "derived", "labels")
    items = [{key: each[key] for key in keys} for each in attributes.to_dict()["attributes"]]
    return {"run": run.id, "attributes": items}


def proxy_settings(run: Run, attributes: Attributes, kinds: Sequence[str]) -> dict[str, Any]:
    return about(run, attributes) | {"kinds": [k for k in attributes.kinds if k in kinds]}


def gap_settings(
    run: Run, model: str, attribute: Attribute, pair: tuple[str, str]
) -> dict[str, Any]:
    return about(run, Attributes((attribute,))) | {"model": model, "pair": list(pair)}


def stored_proxies(job: Job) -> ProxyReport:
    """The attributes that are done so far."""
    record = files.read_optional(job.folder / _PROXIES_FILE) or {"attributes": []}
    return ProxyReport([Proxies.from_dict(each) for each in record["attributes"]])


def stored_gap(
    stored: StoredPortfolio, run: Run, model: str, attribute: Attribute, pair: tuple[str, str]
) -> Gap | None:
    """GBST's on the spot. For any other model, None until its job has ended."""
    if explain_jobs.is_direct(run, model):
        return _direct_gap(stored, run, model, attribute, pair)
    job = find_job(run, GAP, gap_settings(run, model, attribute, pair))
    record = files.read_optional(job.folder / _PROXIES_FILE) if job else None
    return Gap(*map(GroupMeans.from_dict, record["groups"])) if record else None


def find(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    run, attributes = run_of(job), Attributes.from_dict(job.settings)
    report_proxies(
        portfolio.load(),
        run.split(),
        attributes,
        load_attribute_table(portfolio, attributes),
        job.settings["kinds"],
        run.plan.seed,
        reporter,
        on_found=lambda report: files.write_record(job.folder / _PROXIES_FILE, report.to_dict()),
        earlier=stored_proxies(job).found,
    )


def explain(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    run, [attribute] = run_of(job), Attributes.from_dict(job.settings)
    model, groups = run.load_model(job.settings["model"]), load_groups(portfolio, attribute)
    pair, size = tuple(job.settings["pair"]), explain_jobs.JOB_GROUP_LOANS
    gap = group_gap(model, portfolio.load(), run.split(), groups, pair, size, reporter)
    files.write_record(
        job.folder / _PROXIES_FILE, {"groups": [gap.first.to_dict(), gap.second.to_dict()]}
    )


@cached(maxsize=16)
def _direct_gap(
    stored: StoredPortfolio, run: Run, model: str, attribute: Attribute, pair: tuple[str, str]
) -> Gap:
    split, groups = explain_jobs.split_of(run), load_groups(stored, attribute)
    size = explain_jobs.DIRECT_GROUP_LOANS
    return group_gap(run.load_model(model), stored.load(), split, groups, pair, size)


def champion_ablation_job(run: Run) -> Job | None:
    """Return the champion's newest finished ablation of the sensitive columns as they stand."""
    stored, name = portfolio_of(run), run.champion()
    if name not in run.plan.models:
        return None
    plan = replace(run.plan, models={name: run.plan.models[name]}).to_dict()
    wanted = _meaning(load_attributes(stored))
    for job in jobs_of(project_of(run), stored, run):
        own = job.settings["plan"], _meaning(Attributes.from_dict(job.settings["attributes"]))
        if own == (plan, wanted) and job.status().state == "finished":
            return job
    return None


def _meaning(attributes: Attributes) -> list[tuple[Any, ...]]:
    return [(each.kind, each.columns, each.labels) for each in attributes]


def _status(run: Run) -> StepStatus:
    if not load_attributes(portfolio_of(run)):
        why_not = "No sensitive column, such as gender or age, was found or named."
        return StepStatus("not possible", why_not)
    can_be_retrained = run.champion() in run.plan.models
    return StepStatus("to do" if can_be_retrained and not champion_ablation_job(run) else "done")


def _fingerprint(run: Run) -> dict[str, Any]:
    job, attributes = champion_ablation_job(run), load_attributes(portfolio_of(run))
    return {"ablation": job.created if job else None, "attributes": _meaning(attributes)}


def _apply_attributes(run: Run, attributes: Attributes, progress: ProgressCallback) -> None:
    if attributes.confirmed:
        save_attributes(portfolio_of(run), attributes)


def _suggest_ahead(run: Run, progress: ProgressCallback) -> None:
    with suppress(InputError, MemoryError):
        load_attributes(portfolio_of(run))


STEP = AnalysisStep(
    _status,
    complete=ablate_champion,
    fingerprint=_fingerprint,
    recipe=(
        RecipePart(
            "attributes",
            lambda run: load_attributes(portfolio_of(run)).to_dict(),
            Attributes.from_dict,
            _apply_attributes,
        ),
        RecipePart(
            "ablation",
            lambda run: choices_of(job) if (job := champion_ablation_job(run)) else None,
            lambda stored: Choices(**stored),
            lambda run, choices, progress: ablate_champion(run, progress, choices),
        ),
    ),
    after_training=_suggest_ahead,
)
# TRANSITION
WORK = {PROXIES: find, GAP: explain, ALTERNATIVES: search, ABLATION: ablate, GRID: _run_grid}
