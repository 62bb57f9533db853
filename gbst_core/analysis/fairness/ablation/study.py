"""Train one model with and without sensitive columns, on the same split and seed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.ablation.findings import Finding, make_finding
from gbst_core.analysis.fairness.ablation.results import StepResult, measure_step
from gbst_core.analysis.fairness.ablation.steps import AblationStep, Sets, make_steps
from gbst_core.analysis.fairness.attributes import KINDS, Attributes, suggest_attributes
from gbst_core.analysis.fairness.disparity import APPROVAL_RATE
from gbst_core.analysis.fairness.groups import groups_for
from gbst_core.comparison.compare import check_models, run_model
from gbst_core.comparison.leakage import plan_without
from gbst_core.comparison.plan import Plan, without_series
from gbst_core.comparison.results import ModelResult
from gbst_core.comparison.split import Split, make_split
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils import records
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, nth_part


@dataclass(frozen=True, eq=False)
class Ablation:
    """What dropping sensitive columns did to one model's accuracy and disparity.

    `ablate` makes one, and has an example.

    Attributes
    ----------
    plan : Plan
        With the one model.
    split : dict
        The `Split.summary` of the split that every step shares.
    approval_rate : float
        The share of the held-out loans that each step approves.
    results : list of StepResult
        One for each step, with the full model first.
    notes : list of str
        On the steps that the portfolio did not allow.
    full_curves : array of shape (held-out loans, months), or None
        The full model's cumulative PDs. Only `ablate` keeps them.
    """

    plan: Plan
    split: dict[str, Any]
    approval_rate: float
    results: list[StepResult]
    notes: list[str]
    full_curves: np.ndarray | None = None

    def finding(self) -> Finding:
        """Say what accuracy was lost, and whether each attribute's disparity went.

        Returns
        -------
        Finding
            Its `sentences` are the text, and its `disparity` has a verdict for each attribute.
        """
        return make_finding(self.results, self.approval_rate)

    def warnings(self) -> list[str]:
        """Return sentences on the split's weaknesses, the models' notes and failed steps."""
        common = self.results[0].notes
        of_steps = [
            f"{result.step.label}: {text}"
            for result in self.results[1:]
            for text in ([f"it failed. {result.error}"] if result.error else result.notes)
            if text not in common
        ]
        return [*self.split["notes"], *common, *of_steps]

    def to_dict(self) -> dict[str, Any]:
        """Return a report in strict JSON, without a figure for any single loan."""
        report = {
            "model": next(iter(self.plan.models)),
            "plan": without_series(self.plan.to_dict()),
            "split": self.split,
            "approval_rate": self.approval_rate,
            "steps": [result.to_dict() for result in self.results],
            "finding": self.finding().to_dict(),
            "notes": self.notes,
        }
        return records.PLAN.stamp(report)


def ablate(
    book: Portfolio,
    plan: Plan,
    attributes: Attributes | None = None,
    table: pd.DataFrame | None = None,
    sets: Sets | None = None,
    approval_rate: float = APPROVAL_RATE,
    split: Split | None = None,
    progress: ProgressCallback = ignore_progress,
) -> Ablation:
    """Train one model in full and without each set of attributes, and compare the steps.

    Parameters
    ----------
    book : Portfolio
        The loans.
    plan : Plan
        With exactly one model.
    attributes : Attributes, optional
        The sensitive columns. By default the suggested ones.
    table : DataFrame, optional
        From `attribute_table`. It is needed for attributes that are not features.
    sets : sequence of sequence of str, optional
        The kinds that each step drops. By default gender, then education too, then age too.
    approval_rate : float
        Each step approves this share of the held-out loans: those of lowest PD at the horizon.
    split : Split, optional
        By default the plan's.
    progress : callable, optional
        Called with each `Progress`.

    Returns
    -------
    Ablation

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> ablation = ablate(book, Plan(12, {"cox": {}}), sets=[["gender"]])
    >>> [result.step.label for result in ablation.results]
    ['Nothing dropped', 'Without gender']
    >>> list(ablation.finding().disparity)
    ['gender', 'education', 'age']
    """
    check(plan, approval_rate)
    split = split or make_split(book, plan)
    attributes = suggest_attributes(book, table) if attributes is None else attributes
    steps, notes = steps_for(book, attributes, sets)
    groups = groups_for(book, attributes, table)
    results, full = [], None
    measured = run_steps(book, plan, split, steps, groups, approval_rate, None, progress)
    for result, curves in measured:
        results.append(result)
        full = curves if full is None else full
    return Ablation(plan, split.summary(), approval_rate, results, notes, full)


def check(plan: Plan, approval_rate: float) -> None:
    """Refuse settings that no ablation can have, before any loan is read.

    Parameters
    ----------
    plan : Plan
        It must have exactly one model, with valid settings.
    approval_rate : float
        It must lie strictly between 0 and 1.

    Raises
    ------
    InputError
        With what to change.

    Examples
    --------
    >>> check(Plan(12, {"cox": {}}), 80)
    Traceback (most recent call last):
    gbst_core.errors.InputError: The approval rate is 80. Give a share between 0 and 1, such as 0.8.
    """
    check_models(plan)
    if len(plan.models) != 1:
        raise InputError(f"An ablation is of one model. Choose one of: {', '.join(plan.models)}.")
    if not 0 < approval_rate < 1:
        raise InputError(
            f"The approval rate is {approval_rate:g}. Give a share between 0 and 1, such as 0.8."
        )


def steps_for(
    book: Portfolio, attributes: Attributes, sets: Sets | None = None
) -> tuple[list[AblationStep], list[str]]:
    """Make the steps that drop these attributes from a portfolio's features.

    Parameters
    ----------
    book : Portfolio
        The loans.
    attributes : Attributes
        The sensitive columns.
    sets : sequence of sequence of str, optional
        The kinds that each step drops. By default gender, then education too, then age too.

    Returns
    -------
    steps : list of AblationStep
        The full model first.
    notes : list of str
        What could not be dropped, and why.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> steps, notes = steps_for(book, suggest_attributes(book), [["age", "gender"]])
    >>> steps[1].label
    'Without age and gender'
    """
    if unknown := [kind for kinds in sets or () for kind in kinds if kind not in KINDS]:
        raise InputError(f"'{unknown[0]}' is no kind of attribute. Choose: {', '.join(KINDS)}.")
    columns = {kind: attributes.columns_of(kind) for kind in attributes.kinds}
    return make_steps(columns, book.features.columns, sets)


def run_steps(
    book: Portfolio,
    plan: Plan,
    split: Split,
    steps: Sequence[AblationStep],
    groups: Mapping[str, pd.Categorical],
    approval_rate: float,
    full: np.ndarray | None,
    progress: ProgressCallback = ignore_progress,
) -> Iterator[tuple[StepResult, np.ndarray | None]]:
    """Train and measure the steps one by one, for a caller that stores each as it arrives.

    Parameters
    ----------
    book : Portfolio
        The loans.
    plan : Plan
        With exactly one model.
    split : Split
        Shared by every step.
    steps : sequence of AblationStep
        From `steps_for`, or the rest of them after an interruption.
    groups : mapping of str to Categorical of shape (loans,)
        From `groups_for`.
    approval_rate : float
        The share of the held-out loans that each step approves.
    full : array of shape (held-out loans, months), or None
        The full model's PDs, which changes are measured from. With None, the first step is it.
    progress : callable, optional
        Called with each `Progress`.

    Yields
    ------
    result : StepResult
        It has an `error` if the step could not be trained.
    curves : array of shape (held-out loans, months), or None
        The step's cumulative PDs.

    Raises
    ------
    InputError
        If the full model cannot be trained.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book, plan = read_portfolio("data_samples/simulated_durations.csv"), Plan(12, {"cox": {}})
    >>> steps = run_steps(book, plan, make_split(book, plan), [AblationStep()], {}, 0.8, None)
    >>> [(result.step.label, curves.shape) for result, curves in steps]
    [('Nothing dropped', (900, 12))]
    """

    def task(index: int, step: AblationStep) -> Task:
        part = nth_part(progress, index, len(steps))
        return Task(
            (step,), lambda now: part(Progress(now.fraction, f"{step.label}: {now.message}"))
        )

    assert book.outcomes is not None  # a file without them cannot be split
    outcomes = book.outcomes.iloc[split.test]
    held_out = {kind: named[split.test] for kind, named in groups.items()}
    trained_models = run_tasks(_train, (book, plan, split), starmap(task, enumerate(steps)))
    for step, trained in zip(steps, trained_models, strict=True):
        if trained.cif is not None:
            result = measure_step(step, trained, full, outcomes, held_out, approval_rate, plan.seed)
            full = trained.cif[:, 0] if full is None else full
            yield result, trained.cif[:, 0]
        elif full is None:
            raise InputError(f"{trained.label} could not be trained. {trained.error}")
        else:
            yield StepResult(step, error=trained.error), None


def _train(
    book: Portfolio, plan: Plan, split: Split, step: AblationStep, progress: ProgressCallback
) -> ModelResult:
    (name,), plan = plan.models, plan_without(plan, list(step.dropped))
    without = replace(book, features=book.features.drop(columns=list(step.dropped)))
    return replace(run_model(without, plan, split, name, progress), model=None)
