"""What a protocol has found so far, as figures per fold and the notes that belong to them.

Run a protocol: every model on every fold, tuned inside the fold if so asked.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbst_core.analysis.protocols.folds import (
    BOTH,
    PAPER,
    WITH_CUT_OFF,
    Fold,
    Protocol,
    make_folds,
    plan_folds,
)
from gbst_core.analysis.tuning import search as tuning_search
from gbst_core.analysis.tuning.spaces import SPACES
from gbst_core.comparison.compare import Comparison, check_models, compare, run_model
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.results import MEASURES, Figure, ModelResult, columns_of
from gbst_core.comparison.significance import all_pairs
from gbst_core.comparison.split import Split, make_split
from gbst_core.errors import Cancelled, InputError
from gbst_core.outcomes import CAUSES
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

_NAMED_FOLDS = 3

# Trials are the budget. A time limit would favour quick models, and vary with the machine.
_NO_TIME_LIMIT = 1e9
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FoldResult:
    """One model on the fold of that number, and the settings that it was trained with."""

    fold: int
    result: ModelResult
    settings: Mapping[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return {"fold": self.fold, "settings": dict(self.settings), "result": self.result.to_dict()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> FoldResult:
        return cls(stored["fold"], ModelResult.from_dict(stored["result"]), stored["settings"])


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`folds` is complete from the start; `results` grows, fold by fold.

    `pairs` has each finished hold-out's `significance.all_pairs`, by its label and the cause.
    """

    plan: Plan
    protocol: Protocol
    folds: list[Fold]
    results: list[FoldResult]
    pairs: Mapping[str, Mapping[str, pd.DataFrame]] = field(default_factory=dict)

    @property
    def usable(self) -> list[Fold]:
        return [fold for fold in self.folds if not fold.error]

    @property
    def complete(self) -> bool:
        return len(self.results) == len(self.usable) * len(self.plan.models)

    @property
    def labels(self) -> dict[str, str]:
        """Of the models that have a result, in the plan's order."""
        known = {found.result.name: found.result.label for found in self.results}
        return {name: known[name] for name in self.plan.models if name in known}

    @property
    def causes(self) -> list[str]:
        return [c for c in CAUSES if any(c in found.result.scores for found in self.results)]

    @property
    def overlap(self) -> float:
        """Test loans per distinct training loan: what Nadeau and Bengio's correction needs."""
        tested = sum(fold.test_loans for fold in self.usable)
        return tested / sum(fold.training_loans for fold in self.usable)

    def featured_model(self) -> str:
        """The champion if none is chosen: GBST where it was scored, and else the best ranked."""
        means = self.per_fold().groupby("model")["c_index"].mean().dropna()
        return "gbst" if "gbst" in means or means.empty else str(means.idxmax())

    def per_fold(self, cause: str = "default") -> pd.DataFrame:
        """A row for each result. Its `MEASURES` are NaN where it failed or lacks the cause."""
        rows = []
        for found in self.results:
            fold, result = self.folds[found.fold - 1], found.result
            scores = result.scores.get(cause)
            figures: dict[str, float] = {}
            for name in MEASURES:
                figure = scores.figure(name) if scores else Figure()
                figures.update(zip(columns_of(name), figure, strict=True))
            rows.append(
                {
                    "fold": fold.number,
                    "fold_label": fold.label,
                    "model": result.name,
                    "label": result.label,
                    "training_loans": fold.training_loans,
                    "test_loans": fold.test_loans,
                    **figures,
                    "settings": " ".join(f"{k}={v}" for k, v in found.settings.items()),
                    "notes": " ".join(result.notes),
                    "error": result.error or "",
                }
            )
        return pd.DataFrame(rows)

    def model_notes(self, name: str) -> list[str]:
        mine = (found for found in self.results if found.result.name == name)
        return self._gather((f.fold, note) for f in mine for note in f.result.notes)

    def notes(self) -> list[str]:
        """What belongs beside every table: the folds' weaknesses and the models' notes."""
        lines = self._gather((fold.number, note) for fold in self.folds for note in fold.notes)
        if self.protocol.kind == PAPER:
            lines.append(
                "As in the paper, models also train on later loans than they are tested on."
            )
        if self.plan.backtest and self.protocol.kind not in WITH_CUT_OFF:
            lines.append("This protocol has no cut-off date, so it is no backtest.")
        elif self.plan.backtest and self.protocol.kind == BOTH:
            lines.append("Only the out-of-time side is a backtest.")
        for name, label in self.labels.items():
            lines += [f"{label}: {note}" for note in self.model_notes(name)]
        return lines

    def failures(self) -> list[str]:
        skipped = self._gather((fold.number, fold.error) for fold in self.folds if fold.error)
        lines = [f"Not scored. {line}" for line in skipped]
        for name, label in self.labels.items():
            mine = (found for found in self.results if found.result.name == name)
            errors = self._gather((f.fold, f.result.error) for f in mine if f.result.error)
            lines += [f"{label} failed. {error}" for error in errors]
        return lines

    def _gather(self, remarks: Iterable[tuple[int, str]]) -> list[str]:
        """Say once what several folds say, be it with other numbers, and say which folds."""
        alike: dict[str, list[tuple[str, str]]] = {}
        for number, text in remarks:
            shape = re.sub(r"\d[\d,.]*", "0", text)
            alike.setdefault(shape, []).append((self.folds[number - 1].label, text))
        lines = []
        for group in alike.values():
            places, texts = zip(*group, strict=True)
            if len(set(texts)) > 1:
                where = f" ({places[0]}; likewise in {len(places) - 1} more)"
            elif len(places) == len(self.folds):
                where = ""
            elif len(places) <= _NAMED_FOLDS:
                where = f" ({'; '.join(places)})"
            else:
                where = f" (in {len(places)} of {len(self.folds)} {self.protocol.unit}s)"
            lines.append(texts[0] + where)
        return lines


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
        search = tuning_search.search_loans(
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
