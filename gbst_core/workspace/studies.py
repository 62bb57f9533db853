"""The jobs beside a run: the random search, the convergence study and a forest's importances.

Each stores a record per finished step, so it can be read while it runs and resumed afterwards.
"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gbst_core.analysis.convergence import Convergence, convergence_study
from gbst_core.analysis.forest_importance import Importance, forest_importance
from gbst_core.analysis.plan import Plan
from gbst_core.analysis.search_results import Search, Trial
from gbst_core.analysis.tuning import random_search
from gbst_core.workspace import files
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.lookup import run_of
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.reporter import Reporter

if TYPE_CHECKING:
    from gbst_core.models.forests.forest import Forest

SEARCH, CONVERGENCE, IMPORTANCE = "search", "convergence", "importance"


def plan_of(job: Job) -> Plan:
    return Plan.from_dict(job.settings["plan"])


def stored_search(job: Job) -> Search:
    return Search(plan_of(job), job.settings["model"], [Trial(**step) for step in _steps(job)])


def stored_convergence(job: Job) -> Convergence:
    return Convergence(np.array([step["losses"] for step in _steps(job)]))


def stored_importance(job: Job) -> Importance | None:
    return next((Importance(**step) for step in _steps(job)), None)


def search(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    random_search(
        portfolio.load(),
        plan_of(job),
        **{name: job.settings[name] for name in ("model", "budget", "folds")},
        progress=reporter,
        on_trial=lambda trial: _add_step(job, asdict(trial)),
        earlier=stored_search(job).trials,
    )


def converge(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    convergence_study(
        portfolio.load(),
        plan_of(job),
        **{name: job.settings[name] for name in ("model", "runs", "trees", "subsample")},
        progress=reporter,
        on_run=lambda losses: _add_step(job, {"losses": losses}),
        earlier=stored_convergence(job).losses.tolist(),
    )


def shuffle_columns(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    """The settings name a `run` by its id, and the `model` in it, which is a forest."""
    run = run_of(job)
    if stored_importance(job) is None:
        book, rows = portfolio.load(), run.split().test
        assert book.outcomes is not None  # a run was trained on them
        forest = cast("Forest", run.load_model(job.settings["model"]))
        held_out = book.features.iloc[rows], book.outcomes.iloc[rows]
        _add_step(job, asdict(forest_importance(forest, *held_out, run.plan.seed, reporter)))


def _steps(job: Job) -> list[dict[str, Any]]:
    return [files.read_record(path) for path in sorted(job.results_folder.glob("*.json"))]


def _add_step(job: Job, step: dict[str, Any]) -> None:
    job.results_folder.mkdir(exist_ok=True)
    number = len(list(job.results_folder.glob("*.json"))) + 1
    files.write_record(job.results_folder / f"{number:06}.json", step)
