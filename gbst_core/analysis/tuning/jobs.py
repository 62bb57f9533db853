"""The jobs beside a run: the random search, the convergence study and a forest's importances.

Each stores a record per finished step, so it can be read while it runs and resumed afterwards.
"""

from dataclasses import asdict

import numpy as np

from gbst_core.analysis.tuning.convergence import Convergence, convergence_study
from gbst_core.analysis.tuning.search import Search, Trial, random_search
from gbst_core.comparison.plan import Plan
from gbst_core.workspace.jobs.job import Job, Reporter, add_step, read_steps
from gbst_core.workspace.portfolios import StoredPortfolio

SEARCH, CONVERGENCE = "search", "convergence"


def plan_of(job: Job) -> Plan:
    return Plan.from_dict(job.settings["plan"])


def stored_search(job: Job) -> Search:
    return Search(plan_of(job), job.settings["model"], [Trial(**step) for step in read_steps(job)])


def stored_convergence(job: Job) -> Convergence:
    return Convergence(np.array([step["losses"] for step in read_steps(job)]))


def search(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    random_search(
        portfolio.load(),
        plan_of(job),
        **{name: job.settings[name] for name in ("model", "budget", "folds")},
        progress=reporter,
        on_trial=lambda trial: add_step(job, asdict(trial)),
        earlier=stored_search(job).trials,
    )


def converge(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    convergence_study(
        portfolio.load(),
        plan_of(job),
        **{name: job.settings[name] for name in ("model", "runs", "trees", "subsample")},
        progress=reporter,
        on_run=lambda losses: add_step(job, {"losses": losses}),
        earlier=stored_convergence(job).losses.tolist(),
    )


WORK = {SEARCH: search, CONVERGENCE: converge}  # TRANSITION
