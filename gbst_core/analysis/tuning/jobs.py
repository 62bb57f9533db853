"""The jobs of the random search and the convergence study.

Each stores a record per finished step, so it can be read while it runs and resumed afterwards.
"""

from dataclasses import asdict, dataclass

import numpy as np

from gbst_core.analysis.tuning.convergence import Convergence, convergence_study
from gbst_core.analysis.tuning.search import Search, Trial, random_search
from gbst_core.comparison.plan import Plan
from gbst_core.workspace.jobs.job import Job, Reporter, add_step, read_steps
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.project import portfolio_of


@dataclass(frozen=True)
class RandomSearchSettings:
    """The arguments of `random_search`."""

    plan: Plan
    model: str
    budget: float
    folds: int


@dataclass(frozen=True)
class ConvergenceSettings:
    """The arguments of `convergence_study`."""

    plan: Plan
    model: str
    runs: int
    trees: int
    subsample: float


def _search(job: Job, settings: RandomSearchSettings, reporter: Reporter) -> None:
    random_search(
        portfolio_of(job).load(),
        **vars(settings),
        progress=reporter,
        on_trial=lambda trial: add_step(job, asdict(trial)),
        earlier=_load_search(job).trials,
    )


def _load_search(job: Job) -> Search:
    settings = SEARCH.settings(job)
    return Search(settings.plan, settings.model, [Trial(**step) for step in read_steps(job)])


def _study_convergence(job: Job, settings: ConvergenceSettings, reporter: Reporter) -> None:
    convergence_study(
        portfolio_of(job).load(),
        **vars(settings),
        progress=reporter,
        on_run=lambda losses: add_step(job, {"losses": losses}),
        earlier=_load_convergence(job).losses.tolist(),
    )


def _load_convergence(job: Job) -> Convergence:
    return Convergence(np.array([step["losses"] for step in read_steps(job)]))


SEARCH: JobKind[RandomSearchSettings, Search] = JobKind(
    "search", RandomSearchSettings, _search, _load_search
)
CONVERGENCE = JobKind("convergence", ConvergenceSettings, _study_convergence, _load_convergence)
