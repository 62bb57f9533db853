"""The job that searches for less discriminatory alternatives, and the adoption of one."""

from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock

from gbst_core.analysis.fairness.alternatives.results import Alternatives, AlternativesConfig
from gbst_core.analysis.fairness.alternatives.search import search_alternatives
from gbst_core.analysis.fairness.attributes import (
    Attributes,
    SettingsWithAttributes,
    attribute_table,
)
from gbst_core.errors import InputError
from gbst_core.models.registry import MODELS, load_model
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.project import portfolio_of, run_of
from gbst_core.workspace.runs import Run

_RESULT_FILE, _ADOPTED_FILE = "found.json", "adopted.json"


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
    run, search = run_of(job), _load(job)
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
        earlier=_load(job) or _reusable_trials(run, settings),
        on_step=lambda search: files.write_record(job.folder / _RESULT_FILE, search.to_dict()),
        on_model=lambda trial, model: model.save(_model_path(job, trial)),
    )


def _load(job: Job) -> Alternatives | None:
    record = files.read_optional(job.folder / _RESULT_FILE)
    return Alternatives.from_dict(record) if record else None


def _reusable_trials(run: Run, settings: AlternativesSettings) -> Alternatives | None:
    """Take the trials of a search that differed only in its bound, which has no say in them."""
    config = settings.question
    for job in _searches_of(run, settings.attributes):
        asked = replace(ALTERNATIVES.settings(job).question, max_loss=config.max_loss)
        if asked == config and (search := _load(job)):
            return replace(search, question=config, confirmations=[])
    return None


def _searches_of(run: Run, attributes: Attributes) -> list[Job]:
    return ALTERNATIVES.jobs(portfolio_of(run), run=run.id, attributes=attributes.definitions())


def _model_path(job: Job, trial: int) -> Path:
    return job.results_folder / f"{trial:06}.gbst"


ALTERNATIVES: JobKind[AlternativesSettings, Alternatives | None] = JobKind(
    "alternatives", AlternativesSettings, _search, _load
)
