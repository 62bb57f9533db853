"""Train one model with and without sensitive columns, on the same split and seed.

`ablate` does it all. A job that stores each step as it arrives calls `run_steps`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.ablation.findings import Finding, find
from gbst_core.analysis.fairness.ablation.results import (
    Sets,
    Step,
    StepResult,
    make_steps,
    measure_step,
)
from gbst_core.analysis.fairness.attributes import KINDS, Attributes, groups_of, suggest_attributes
from gbst_core.analysis.fairness.disparity import APPROVAL_RATE
from gbst_core.comparison.compare import check_models, run_model
from gbst_core.comparison.leakage import plan_without
from gbst_core.comparison.plan import FORMAT_VERSION, Plan
from gbst_core.comparison.results import ModelResult
from gbst_core.comparison.split import Split, make_split
from gbst_core.errors import InputError
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, nth_part

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

Groups = Mapping[str, pd.Categorical]


@dataclass(frozen=True, eq=False)
class Ablation:
    """`results` start with the full model's. `split` is a `Split.summary`."""

    plan: Plan
    split: dict[str, Any]
    approval_rate: float
    results: list[StepResult]
    notes: list[str]
    full_curves: np.ndarray | None = None  # the held-out loans' PDs, from `ablate` only

    def finding(self) -> Finding:
        return find(self.results, self.approval_rate)

    def warnings(self) -> list[str]:
        """The split's weaknesses, the models' notes and the steps that failed."""
        common = self.results[0].notes
        own = [
            f"{result.step.label}: {text}"
            for result in self.results[1:]
            for text in ([f"it failed. {result.error}"] if result.error else result.notes)
            if text not in common
        ]
        return [*self.split["notes"], *common, *own]

    def to_dict(self) -> dict[str, Any]:
        """A report in strict JSON, without a figure for any single loan."""
        return {
            "version": FORMAT_VERSION,
            "model": next(iter(self.plan.models)),
            "plan": self.plan.to_dict(),
            "split": self.split,
            "approval_rate": self.approval_rate,
            "steps": [result.to_dict() for result in self.results],
            "finding": self.finding().to_dict(),
            "notes": self.notes,
        }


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
    """Every step, for the plan's one model. Each of `sets` names the kinds that a step drops.

    `attributes` are the suggested ones unless given, and `table` is `attribute_table`'s. Each step
    approves the same share of the held-out loans: those with its lowest PDs at the horizon.
    """
    check(plan, approval_rate)
    split = split or make_split(book, plan)
    attributes = suggest_attributes(book, table) if attributes is None else attributes
    steps, notes = steps_for(book, attributes, sets)
    groups = groups_for(book, attributes, table)
    results, full = [], None
    for result, curves in run_steps(
        book, plan, split, steps, groups, approval_rate, None, progress
    ):
        results.append(result)
        full = curves if full is None else full
    return Ablation(plan, split.summary(), approval_rate, results, notes, full)


def steps_for(
    book: Portfolio, attributes: Attributes, sets: Sets | None = None
) -> tuple[list[Step], list[str]]:
    if unknown := [kind for each in sets or () for kind in each if kind not in KINDS]:
        raise InputError(f"'{unknown[0]}' is no kind of attribute. Choose: {', '.join(KINDS)}.")
    columns = {kind: attributes.columns_of(kind) for kind in attributes.kinds}
    return make_steps(columns, book.features.columns, sets)


def groups_for(
    book: Portfolio, attributes: Attributes, table: pd.DataFrame | None = None
) -> dict[str, pd.Categorical]:
    """Every loan's group, by kind. A second attribute of a kind is named "age (column)"."""
    groups: dict[str, pd.Categorical] = {}
    for each in attributes:
        name = f"{each.kind} ({each.column})" if each.kind in groups else each.kind
        groups[name] = groups_of(each, book, table)
    return groups


def check(plan: Plan, approval_rate: float) -> None:
    check_models(plan)
    if len(plan.models) != 1:
        raise InputError(f"An ablation is of one model. Choose one of: {', '.join(plan.models)}.")
    if not 0 < approval_rate < 1:
        raise InputError(
            f"The approval rate is {approval_rate:g}. Give a share between 0 and 1, such as 0.8."
        )


def run_steps(
    book: Portfolio,
    plan: Plan,
    split: Split,
    steps: Sequence[Step],
    groups: Groups,
    approval_rate: float,
    full: np.ndarray | None,
    progress: ProgressCallback = ignore_progress,
) -> Iterator[tuple[StepResult, np.ndarray | None]]:
    """Each step's figures and held-out PD curves, paired with `full` or else the first step's.

    Only that first step raises if the model fails. A later one comes back with an `error`.
    """

    def task(at: int, step: Step) -> Task:
        part = nth_part(progress, at, len(steps))
        return Task(
            (step,), lambda now: part(Progress(now.fraction, f"{step.label}: {now.message}"))
        )

    assert book.outcomes is not None  # a file without them cannot be split
    outcomes = book.outcomes.iloc[split.test]
    held_out = {kind: each[split.test] for kind, each in groups.items()}
    found = run_tasks(_train, (book, plan, split), starmap(task, enumerate(steps)))
    for step, trained in zip(steps, found, strict=True):
        if trained.cif is not None:
            result = measure_step(step, trained, full, outcomes, held_out, approval_rate, plan.seed)
            full = trained.cif[:, 0] if full is None else full
            yield result, trained.cif[:, 0]
        elif full is None:
            raise InputError(f"{trained.label} could not be trained. {trained.error}")
        else:
            yield StepResult(step, error=trained.error), None


def _train(
    book: Portfolio, plan: Plan, split: Split, step: Step, progress: ProgressCallback
) -> ModelResult:
    (name,), plan = plan.models, plan_without(plan, list(step.dropped))
    without = replace(book, features=book.features.drop(columns=list(step.dropped)))
    return replace(run_model(without, plan, split, name, progress), model=None)
