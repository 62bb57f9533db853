"""Run a protocol: every model on every fold, tuned inside the fold if so asked."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from gbst_core.analysis import tuning
from gbst_core.analysis.comparison import Comparison, ModelResult, Plan, Split, compare, make_split
from gbst_core.analysis.model_runs import check_models, run_model
from gbst_core.analysis.protocols.evaluation import Evaluation, FoldResult
from gbst_core.analysis.protocols.folds import Fold, make_folds, plan_folds
from gbst_core.analysis.protocols.protocol import Protocol
from gbst_core.analysis.search_spaces import SPACES
from gbst_core.analysis.significance import all_pairs
from gbst_core.errors import Cancelled, InputError
from gbst_core.outcomes import CAUSES
from gbst_core.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.tasks import Task, run_tasks

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

# Trials are the budget. A time limit would favour quick models, and vary with the machine.
_NO_TIME_LIMIT = 1e9
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tuned:
    """A model's settings after tuning, and the note that belongs beside its figures."""

    settings: Mapping[str, Any]
    note: str = ""

    def noted(self, result: ModelResult) -> ModelResult:
        return replace(result, notes=(*result.notes, self.note)) if self.note else result


def evaluate(
    book: Portfolio,
    plan: Plan,
    protocol: Protocol,
    progress: ProgressCallback | None = None,
    on_result: Callable[[FoldResult], None] | None = None,
    earlier: Sequence[FoldResult] = (),
) -> Evaluation:
    """`on_result` gets each result as it ends; give those as `earlier` to carry on."""
    check_models(plan)
    folds, results = plan_folds(book, plan, protocol), list(earlier)
    done = {(found.fold, found.result.name) for found in results}
    step = 1 / (len(plan.models) * sum(not fold.error for fold in folds))

    def tasks() -> Iterator[Task]:
        at = len(done)
        for fold, split in make_folds(book, plan, protocol):
            for name in plan.models:
                if split is not None and (fold.number, name) not in done:
                    part = part_of(progress or ignore_progress, at * step, (at + 1) * step)
                    yield Task((fold.number, split, name), _within(fold, part))
                    at += 1

    for found in run_tasks(run_fold, (book, plan, protocol), tasks()):
        results.append(found)
        if on_result:
            on_result(found)
    pairs = {}
    for fold, split in () if protocol.unit else make_folds(book, plan, protocol):
        if split and book.outcomes is not None:
            loans = book.outcomes.iloc[split.test]
            mine = [found.result for found in results if found.fold == fold.number]
            pairs[fold.label] = {c: all_pairs(loans, mine, c, plan.seed) for c in CAUSES}
    return Evaluation(plan, protocol, folds, results, pairs)


def run_fold(
    book: Portfolio,
    plan: Plan,
    protocol: Protocol,
    number: int,
    split: Split,
    name: str,
    progress: ProgressCallback = ignore_progress,
) -> FoldResult:
    """One model on one fold. A failure comes back in the result; only `Cancelled` is raised."""
    share = 1 - 1 / _fits(name, protocol)
    tuned = tune(
        book, plan, split, name, protocol.trials, protocol.inner_folds, part_of(progress, 0, share)
    )
    alone = replace(plan, models={name: tuned.settings})
    result = tuned.noted(run_model(book, alone, split, name, part_of(progress, share, 1)))
    # A hold-out is tested loan by loan, so it keeps its predictions.
    cif = None if protocol.unit else result.cif
    return FoldResult(number, replace(result, model=None, cif=cif), tuned.settings)


def compare_tuned(
    book: Portfolio,
    plan: Plan,
    trials: int,
    folds: int,
    progress: ProgressCallback = ignore_progress,
) -> Comparison:
    """`compare`, after `tune` for every model. The comparison's plan has the chosen settings."""
    if not trials:
        return compare(book, plan, progress)
    check_models(plan)
    split, share = make_split(book, plan), 1 - 1 / (1 + trials * folds)
    step, tuned = share / len(plan.models), {}
    for at, name in enumerate(plan.models):
        part = part_of(progress, at * step, (at + 1) * step)
        tuned[name] = tune(book, plan, split, name, trials, folds, part)
    best = replace(plan, models={name: each.settings for name, each in tuned.items()})
    comparison = compare(book, best, part_of(progress, share, 1))
    return replace(comparison, results=[tuned[r.name].noted(r) for r in comparison.results])


def tune(
    book: Portfolio,
    plan: Plan,
    split: Split,
    name: str,
    trials: int,
    folds: int,
    progress: ProgressCallback = ignore_progress,
) -> Tuned:
    """The best of `trials` settings by cross-validated C-index on the split's training loans."""
    if not trials or name not in SPACES:
        return Tuned(plan.models[name])
    try:
        search = tuning.search_loans(
            book.features.iloc[split.train],
            split.training_outcomes(book),
            plan,
            model=name,
            folds=folds,
            max_trials=trials,
            budget=_NO_TIME_LIMIT,
            progress=progress,
        )
    except Cancelled:
        raise
    except Exception as error:
        _log.debug("Tuning %s failed", name, exc_info=True)
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        reason = kind + str(error).strip().partition("\n")[0]
        return Tuned(plan.models[name], f"Not tuned, because the search failed. {reason}")
    return Tuned(search.best_settings)


def count_fits(plan: Plan, protocol: Protocol, folds: Sequence[Fold]) -> int:
    """How many models will be trained in all."""
    usable = sum(not fold.error for fold in folds)
    return usable * sum(_fits(name, protocol) for name in plan.models)


def _fits(name: str, protocol: Protocol) -> int:
    return 1 + (protocol.trials * protocol.inner_folds if name in SPACES else 0)


def _within(fold: Fold, progress: ProgressCallback) -> ProgressCallback:
    """Name the fold in each message, and drop the loss points, which nobody draws."""
    return lambda step: progress(Progress(step.fraction, f"{fold.label}: {step.message}"))
