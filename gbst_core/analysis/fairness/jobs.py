"""What fairness stores: the sensitive columns of an upload, and the results of its jobs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from filelock import FileLock

from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.gap import Gap, GroupMeans
from gbst_core.analysis.fairness.ablation import study
from gbst_core.analysis.fairness.ablation.results import StepResult
from gbst_core.analysis.fairness.ablation.steps import AblationStep, Sets
from gbst_core.analysis.fairness.alternatives.results import Alternatives, AlternativesConfig
from gbst_core.analysis.fairness.alternatives.search import search_alternatives
from gbst_core.analysis.fairness.attributes import (
    Attribute,
    Attributes,
    SettingsWithAttributes,
    attribute_table,
    require_column,
    suggest_attributes,
)
from gbst_core.analysis.fairness.disparity import APPROVAL_RATE
from gbst_core.analysis.fairness.grid.design import GridPlan
from gbst_core.analysis.fairness.grid.results import CellResult, Grid
from gbst_core.analysis.fairness.grid.training import preview_grid, run_grid
from gbst_core.analysis.fairness.groups import groups_for, groups_of
from gbst_core.analysis.fairness.proxies import (
    Proxies,
    ProxyReport,
    explain_group_gap,
    report_proxies,
)
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.models.registry import MODELS, load_model
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import ProgressCallback, ignore_progress, part_of
from gbst_core.utils.records import from_record, to_record
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import portfolio_of, run_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

_RESULT_FILE, _ADOPTED_FILE = "found.json", "adopted.json"


# The sensitive columns


def load_attributes(stored: StoredPortfolio) -> Attributes:
    """Return the attributes that the analyst confirmed, and until then the suggested ones."""
    record = files.read_optional(_attributes_path(stored))
    return Attributes.from_dict(record["attributes"]) if record else suggested_attributes(stored)


def save_attributes(stored: StoredPortfolio, attributes: Attributes) -> Attributes:
    """Confirm the attributes. They live with the upload, so they outlast a change of mapping."""
    confirmed, table = replace(attributes, confirmed=True), load_attribute_table(stored, attributes)
    for attribute in confirmed:
        require_column(table, attribute.column)
    record = {"saved": files.now(), "attributes": confirmed.to_dict()}
    files.write_record(_attributes_path(stored), record)
    return confirmed


@cached(maxsize=8)
def suggested_attributes(stored: StoredPortfolio) -> Attributes:
    """Return the suggestions, which are kept on disk.

    Finding them can mean reading the file again, which no page can wait for.
    """
    path = stored.folder / "suggested_attributes.json"
    if record := files.read_dispensable(path):
        return Attributes.from_dict(record["attributes"])
    suggested = suggest_attributes(stored.load(), load_attribute_table(stored))
    with suppress(OSError):  # on a full disk they are found again
        files.write_record(path, {"attributes": suggested.to_dict()})
    return suggested


def load_attribute_table(
    stored: StoredPortfolio, attributes: Attributes | None = None
) -> pd.DataFrame:
    """Return the portfolio's `attribute_table`. All callers share it, so do not change it."""
    table = _read_attribute_table(stored, ())
    missing = tuple(
        attribute.column for attribute in attributes or () if attribute.column not in table
    )
    return _read_attribute_table(stored, missing) if missing else table


def load_groups(stored: StoredPortfolio, attribute: Attribute) -> pd.Categorical:
    """Return the group of every loan of the portfolio, whether or not the column is a feature."""
    return groups_of(
        attribute, stored.load(), load_attribute_table(stored, Attributes((attribute,)))
    )


@cached(maxsize=4)
def _read_attribute_table(stored: StoredPortfolio, columns: tuple[str, ...]) -> pd.DataFrame:
    return attribute_table(stored.load(), stored.upload.path, columns)


def _attributes_path(stored: StoredPortfolio) -> Path:
    return stored.upload.folder / "attributes.json"


# The ablation


@dataclass(frozen=True)
class AblationSettings:
    """All that an ablation's results depend on. `split` is the run's `Split.summary`."""

    run: str
    plan: Plan
    split: dict[str, Any]
    attributes: Attributes
    steps: list[AblationStep]
    notes: list[str]
    approval_rate: float


class AblationChoices(NamedTuple):
    """What a recipe holds of an ablation. `notes` are on the steps that it had to skip."""

    sets: Sets | None = None
    approval_rate: float = APPROVAL_RATE
    notes: list[str] | None = None


def ablation_settings(
    run: Run,
    model: str,
    attributes: Attributes,
    sets: Sets | None = None,
    approval_rate: float = APPROVAL_RATE,
) -> AblationSettings:
    """Take the run's split, horizon and seed, and its settings for the model if it has any."""
    plan = _plan_of_model(run, model)
    study.check(plan, approval_rate)
    steps, notes = study.steps_for(portfolio_of(run).load(), attributes, sets)
    unconfirmed = Attributes(attributes.items)  # confirming changes no figure
    split = run.split().summary()
    return AblationSettings(run.id, plan, split, unconfirmed, steps, notes, approval_rate)


def champion_ablation_job(run: Run) -> Job | None:
    """Return the champion's newest finished ablation of the sensitive columns as they stand."""
    stored, champion = portfolio_of(run), run.champion()
    if champion not in run.plan.models:
        return None
    wanted = _meaning(load_attributes(stored))
    for job in ABLATION.jobs(stored, run=run.id, plan=_plan_of_model(run, champion).to_dict()):
        attributes = ABLATION.settings(job).attributes
        if _meaning(attributes) == wanted and job.status().state == "finished":
            return job
    return None


def _plan_of_model(run: Run, model: str) -> Plan:
    return replace(run.plan, models={model: run.plan.models.get(model, {})})


def _meaning(attributes: Attributes) -> list[tuple[Any, ...]]:
    """Return what the attributes drop and how they group, without their remarks."""
    return [(attribute.kind, attribute.columns, attribute.labels) for attribute in attributes]


def _ablate(job: Job, settings: AblationSettings, reporter: Reporter) -> None:
    """Store each step as it finishes, so that the ablation can be read and resumed."""
    portfolio, split, attributes = portfolio_of(job), run_of(job).split(), settings.attributes
    book, finished = portfolio.load(), files.committed(job.results_folder)
    groups = groups_for(book, attributes, load_attribute_table(portfolio, attributes))
    full = np.load(finished[0] / "curves.npy", allow_pickle=False) if finished else None
    steps, rate = settings.steps[len(finished) :], settings.approval_rate
    progress = part_of(reporter, len(finished) / len(settings.steps), 1.0)
    results = study.run_steps(book, settings.plan, split, steps, groups, rate, full, progress)
    for number, (result, curves) in enumerate(results, len(finished)):
        with files.temporary_folder(job.results_folder) as folder:
            files.write_record(folder / "step.json", result.to_dict())
            if number == 0 and curves is not None:  # every other step is paired with these
                files.write_array(folder / "curves.npy", curves)
            files.commit(folder, f"{number:06}")


def _load_ablation(job: Job) -> study.Ablation | None:
    """Return the steps so far, or None before the first."""
    folders, settings = files.committed(job.results_folder), ABLATION.settings(job)
    results = [StepResult.from_dict(files.read_record(folder / "step.json")) for folder in folders]
    if not results:
        return None
    rate = settings.approval_rate
    return study.Ablation(settings.plan, settings.split, rate, results, settings.notes)


ABLATION: JobKind[AblationSettings, study.Ablation | None] = JobKind(
    "ablation", AblationSettings, _ablate, _load_ablation
)


# Proxies


@dataclass(frozen=True)
class ProxySettings(SettingsWithAttributes):
    kinds: list[str]


def proxy_settings(run: Run, attributes: Attributes, kinds: Sequence[str]) -> ProxySettings:
    """Put the kinds in the attributes' order, so that the order of choosing makes no new job."""
    return ProxySettings(run.id, attributes, [kind for kind in attributes.kinds if kind in kinds])


def _find_proxies(job: Job, settings: ProxySettings, reporter: Reporter) -> None:
    run, portfolio = run_of(job), portfolio_of(job)
    report_proxies(
        portfolio.load(),
        run.split(),
        settings.attributes,
        load_attribute_table(portfolio, settings.attributes),
        settings.kinds,
        run.plan.seed,
        reporter,
        on_found=lambda report: files.write_record(job.folder / _RESULT_FILE, report.to_dict()),
        earlier=_load_proxies(job).found,
    )


def _load_proxies(job: Job) -> ProxyReport:
    record = files.read_optional(job.folder / _RESULT_FILE) or {"attributes": []}
    return ProxyReport([Proxies.from_dict(proxies) for proxies in record["attributes"]])


PROXIES = JobKind("proxies", ProxySettings, _find_proxies, _load_proxies)


# The gap in PD between two groups


@dataclass(frozen=True)
class GroupGapSettings(SettingsWithAttributes):
    """A model, and a pair of groups of the one attribute in `attributes`."""

    model: str
    pair: tuple[str, str]


def find_group_gap(run: Run, settings: GroupGapSettings) -> Gap | None:
    """Explain a GBST's gap on the spot. Any other model's is None until its job has ended."""
    if explain_jobs.is_direct(run, settings.model):
        return _direct_gap(run, settings)
    job = GROUP_GAP.find(portfolio_of(run), settings)
    return GROUP_GAP.load(job) if job else None


@cached(maxsize=16)
def _direct_gap(run: Run, settings: GroupGapSettings) -> Gap:
    return _explain_gap(run, settings, explain_jobs.DIRECT_GROUP_LOANS, ignore_progress)


def _explain_gap(
    run: Run, settings: GroupGapSettings, size: int, progress: ProgressCallback
) -> Gap:
    portfolio, [attribute] = portfolio_of(run), settings.attributes
    model, groups = run.load_model(settings.model), load_groups(portfolio, attribute)
    split = explain_jobs.split_of(run)
    return explain_group_gap(model, portfolio.load(), split, groups, settings.pair, size, progress)


def _store_gap(job: Job, settings: GroupGapSettings, reporter: Reporter) -> None:
    gap = _explain_gap(run_of(job), settings, explain_jobs.JOB_GROUP_LOANS, reporter)
    record = {"groups": [gap.first.to_dict(), gap.second.to_dict()]}
    files.write_record(job.folder / _RESULT_FILE, record)


def _load_gap(job: Job) -> Gap | None:
    if not (record := files.read_optional(job.folder / _RESULT_FILE)):
        return None
    first, second = map(GroupMeans.from_dict, record["groups"])
    return Gap(first, second, row_name=portfolio_of(job).load().row_name)


GROUP_GAP = JobKind("group_gap", GroupGapSettings, _store_gap, _load_gap)


# The search for less discriminatory alternatives, and the adoption of one


@dataclass(frozen=True)
class AlternativesSettings(SettingsWithAttributes):
    question: AlternativesConfig


def last_config(run: Run, attributes: Attributes) -> AlternativesConfig | None:
    """Return what the run's newest search with these attributes was asked."""
    jobs = _searches_of(run, attributes)
    return ALTERNATIVES.settings(jobs[0]).question if jobs else None


def adopted_names(job: Job) -> dict[int, str]:
    """Return, by trial, the name that its model has in the run, unless it has been removed."""
    record = files.read_optional(job.folder / _ADOPTED_FILE) or {"models": {}}
    present = run_of(job).adopted_models()
    return {int(trial): name for trial, name in record["models"].items() if name in present}


def adopt(job: Job, trial: int) -> str:
    """Make a model of the frontier the champion, and return its name. It is stored only once."""
    run, search = run_of(job), _load_search(job)
    confirmations = {tested.trial: tested for tested in search.confirmations} if search else {}
    if search is None or trial not in confirmations:
        raise InputError("This alternative was not tested on the held-out loans. Choose another.")
    with FileLock(job.folder / "adopt.lock"):
        names = adopted_names(job)
        if trial not in names:
            base = MODELS[search.question.model].label
            label = f"{base} alternative for {search.question.attribute}"
            notes = search.model_notes(confirmations[trial], base)
            names[trial] = run.adopt(load_model(_model_path(job, trial)), label, notes)
            files.write_record(job.folder / _ADOPTED_FILE, {"models": names})
    run.choose_champion(names[trial])
    return names[trial]


def _search(job: Job, settings: AlternativesSettings, reporter: Reporter) -> None:
    run, portfolio, config = run_of(job), portfolio_of(job), settings.question
    book, columns = portfolio.load(), [attribute.column for attribute in settings.attributes]
    cif = run.result(config.model).cif if config.model in run.scored_models() else None
    job.results_folder.mkdir(exist_ok=True)
    search_alternatives(
        book,
        run.plan,
        run.split(),
        settings.attributes,
        config,
        attribute_table(book, portfolio.upload.path, columns),
        reporter,
        current=None if cif is None else cif[:, 0],
        earlier=_load_search(job) or _reusable_trials(run, settings),
        on_step=lambda search: files.write_record(job.folder / _RESULT_FILE, search.to_dict()),
        on_model=lambda trial, model: model.save(_model_path(job, trial)),
    )


def _load_search(job: Job) -> Alternatives | None:
    record = files.read_optional(job.folder / _RESULT_FILE)
    return Alternatives.from_dict(record) if record else None


def _reusable_trials(run: Run, settings: AlternativesSettings) -> Alternatives | None:
    """Take the trials of a search that differed only in its bound, which has no say in them."""
    config = settings.question
    for job in _searches_of(run, settings.attributes):
        asked = replace(ALTERNATIVES.settings(job).question, max_loss=config.max_loss)
        if asked == config and (search := _load_search(job)):
            return replace(search, question=config, confirmations=[])
    return None


def _searches_of(run: Run, attributes: Attributes) -> list[Job]:
    return ALTERNATIVES.jobs(portfolio_of(run), run=run.id, attributes=attributes.definitions())


def _model_path(job: Job, trial: int) -> Path:
    return job.results_folder / f"{trial:06}.gbst"


ALTERNATIVES: JobKind[AlternativesSettings, Alternatives | None] = JobKind(
    "alternatives", AlternativesSettings, _search, _load_search
)


# The grid of classifiers, which stores each configuration as it finishes


@dataclass(frozen=True)
class GridSettings:
    plan: GridPlan


def _run_grid(job: Job, settings: GridSettings, reporter: Reporter) -> None:
    book = portfolio_of(job).load()
    preview = preview_grid(book, settings.plan)
    job.results_folder.mkdir(exist_ok=True)
    files.write_record(job.folder / "grid.json", to_record(preview, omit=["results"]))

    def store(result: CellResult) -> None:
        number = preview.plan.cells().index(result.cell)
        files.write_record(job.results_folder / f"{number:06}.json", to_record(result))

    run_grid(book, settings.plan, reporter, store, (_load_grid(job) or preview).results)


def _load_grid(job: Job) -> Grid | None:
    """Return the results so far, or None until the job has split the loans."""
    if (record := files.read_optional(job.folder / "grid.json")) is None:
        return None
    results = [_load_cell(path) for path in sorted(job.results_folder.glob("*.json"))]
    return from_record(Grid, record, results=results)


@cached(maxsize=512)
def _load_cell(path: Path) -> CellResult:
    return from_record(CellResult, files.read_record(path))


GRID = JobKind("fairness_grid", GridSettings, _run_grid, _load_grid)


# The part in a run's checklist, standard analysis and recipe


def _status(run: Run) -> StepStatus:
    if not load_attributes(portfolio_of(run)):
        why_not = "No sensitive column, such as gender or age, was found or named."
        return StepStatus("not possible", why_not)
    can_be_retrained = run.champion() in run.plan.models
    return StepStatus("to do" if can_be_retrained and not champion_ablation_job(run) else "done")


def _ablate_champion(
    run: Run, progress: ProgressCallback, choices: AblationChoices | None = None
) -> None:
    stored, (sets, rate, notes) = portfolio_of(run), choices or AblationChoices()
    settings = ablation_settings(run, run.champion(), load_attributes(stored), sets, rate)
    if notes is not None:
        settings = replace(settings, notes=notes)
    ABLATION.complete(stored, settings, progress)


def _fingerprint(run: Run) -> dict[str, Any]:
    job, attributes = champion_ablation_job(run), load_attributes(portfolio_of(run))
    return {"ablation": job.created if job else None, "attributes": _meaning(attributes)}


def _write_ablation_choices(run: Run) -> dict[str, Any] | None:
    if (job := champion_ablation_job(run)) is None:
        return None
    settings = ABLATION.settings(job)
    sets = [list(step.attributes) for step in settings.steps[1:]]
    return AblationChoices(sets, settings.approval_rate, settings.notes)._asdict()


def _apply_attributes(run: Run, attributes: Attributes, progress: ProgressCallback) -> None:
    if attributes.confirmed:
        save_attributes(portfolio_of(run), attributes)


def _suggest_ahead(run: Run, progress: ProgressCallback) -> None:
    with suppress(InputError, MemoryError):
        load_attributes(portfolio_of(run))


STEP = AnalysisStep(
    _status,
    complete=_ablate_champion,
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
            _write_ablation_choices,
            lambda stored: AblationChoices(**stored),
            lambda run, choices, progress: _ablate_champion(run, progress, choices),
        ),
    ),
    after_training=_suggest_ahead,
)
