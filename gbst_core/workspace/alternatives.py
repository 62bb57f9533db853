"""The job that searches for less discriminatory alternatives, and the adoption of one."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from filelock import FileLock

from gbst_core.analysis.fairness.alternatives import search_alternatives
from gbst_core.analysis.fairness.alternatives_results import Alternatives, Question
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.errors import InputError
from gbst_core.workspace import attributes as sensitive
from gbst_core.workspace import files
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.lookup import project_of, run_of
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.proxies import about
from gbst_core.workspace.reporter import Reporter
from gbst_core.workspace.runs import Run

KIND = "alternatives"
_FOUND, _ADOPTED = "found.json", "adopted.json"


def settings_for(run: Run, attributes: Attributes, question: Question) -> dict[str, Any]:
    return about(run, attributes) | {"question": asdict(question)}


def last_question(run: Run, attributes: Attributes) -> Question | None:
    basis = about(run, attributes).items()
    for job in project_of(run).jobs(kind=KIND):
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
        sensitive.table(portfolio, attributes),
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
    for other in project_of(job).jobs(kind=KIND):
        settings = other.settings | {"question": other.settings["question"] | bound}
        if settings == job.settings and (found := stored_alternatives(other)):
            return replace(found, question=question, confirmations=[])
    return None


def _model_path(job: Job, trial: int) -> Path:
    return job.results_folder / f"{trial:06}.gbst"
