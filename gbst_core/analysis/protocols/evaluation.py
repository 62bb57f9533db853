"""Run a protocol: every model on every fold, tuned inside the fold if so asked."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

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
from gbst_core.analysis.tuning.search import search_loans
from gbst_core.analysis.tuning.spaces import SPACES
from gbst_core.comparison.compare import Comparison, check_models, compare, run_model
from gbst_core.comparison.plan import Plan, format_settings, without_series
from gbst_core.comparison.results import ModelResult, measure_cells, scored_causes
from gbst_core.comparison.significance import all_pairs
from gbst_core.comparison.split import TRUE_PATH, Split, make_split
from gbst_core.errors import Cancelled, InputError
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio import Portfolio
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of

_MAX_NAMED_FOLDS = 3  # a note lists this many folds, and counts more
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
        return {
            "fold": self.fold,
            "settings": without_series(self.settings),
            "result": self.result.to_dict(),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> FoldResult:
        return cls(stored["fold"], ModelResult.from_dict(stored["result"]), stored["settings"])


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a protocol has measured so far.

    Attributes
    ----------
    plan : Plan
        The models and the horizon.
    protocol : Protocol
        How the folds were made.
    folds : list of Fold
        Every fold, from the start, including those that cannot be scored.
    results : list of FoldResult
        One for each model and usable fold. The list grows fold by fold.
    pairs : mapping
        Each finished hold-out's `significance.all_pairs`, by its label and then the cause.
    """

    plan: Plan
    protocol: Protocol
    folds: list[Fold]
    results: list[FoldResult]
    pairs: Mapping[str, Mapping[str, pd.DataFrame]] = field(default_factory=dict)

    @property
    def usable(self) -> list[Fold]:
        """The folds that can be scored."""
        return [fold for fold in self.folds if not fold.error]

    @property
    def complete(self) -> bool:
        """Whether every model has a result on every usable fold."""
        return len(self.results) == len(self.usable) * len(self.plan.models)

    @property
    def labels(self) -> dict[str, str]:
        """The label of each model that has a result, by name and in the plan's order."""
        known = {scored.result.name: scored.result.label for scored in self.results}
        return {name: known[name] for name in self.plan.models if name in known}

    @property
    def causes(self) -> list[str]:
        """The causes for which some model was scored."""
        return scored_causes([scored.result for scored in self.results])

    @property
    def overlap(self) -> float:
        """The test loans per distinct training loan, for Nadeau and Bengio's correction."""
        tested = sum(fold.test_loans for fold in self.usable)
        return tested / sum(fold.training_loans for fold in self.usable)

    def featured_model(self) -> str:
        """Return the champion if none is chosen: GBST where scored, and else the best ranked."""
        means = self.per_fold().groupby("model")["c_index"].mean().dropna()
        return "gbst" if "gbst" in means or means.empty else str(means.idxmax())

    def per_fold(self, cause: str = "default") -> pd.DataFrame:
        """Return a row for each result, with NaN measures where it failed or lacks the cause."""
        rows = []
        for scored in self.results:
            fold, result = self.folds[scored.fold - 1], scored.result
            rows.append(
                {
                    "fold": fold.number,
                    "fold_label": fold.label,
                    "model": result.name,
                    "label": result.label,
                    "training_loans": fold.training_loans,
                    "test_loans": fold.test_loans,
                    **measure_cells(result.scores.get(cause)),
                    "settings": format_settings(scored.settings),
                    "notes": " ".join(result.notes),
                    "error": result.error or "",
                }
            )
        return pd.DataFrame(rows)

    def model_notes(self, name: str) -> list[str]:
        """Return one model's notes, each with the folds that it applies to."""
        results = self._results_of(name)
        return self._merge_remarks(
            (fold, note) for fold, result in results for note in result.notes
        )

    def notes(self) -> list[str]:
        """Return what belongs beside every table: the folds' weaknesses and the models' notes."""
        lines = self._merge_remarks(
            (fold.number, note) for fold in self.folds for note in fold.notes
        )
        if self.protocol.kind == PAPER:
            lines.append(
                "As in the paper, models also train on later loans than they are tested on."
            )
        if self.plan.backtest and self.protocol.kind not in WITH_CUT_OFF:
            lines.append("This protocol has no cut-off date, so it is no backtest.")
        elif self.plan.backtest and self.protocol.kind == BOTH:
            lines.append("Only the out-of-time side is a backtest.")
        if self.plan.follows_economy:
            lines.append(TRUE_PATH)
        for name, label in self.labels.items():
            lines += [f"{label}: {note}" for note in self.model_notes(name)]
        return lines

    def failures(self) -> list[str]:
        """Return why any fold was not scored, and why any model failed."""
        skipped = self._merge_remarks(
            (fold.number, fold.error) for fold in self.folds if fold.error
        )
        lines = [f"Not scored. {line}" for line in skipped]
        for name, label in self.labels.items():
            results = self._results_of(name)
            errors = self._merge_remarks(
                (fold, result.error) for fold, result in results if result.error
            )
            lines += [f"{label} failed. {error}" for error in errors]
        return lines

    def _results_of(self, name: str) -> list[tuple[int, ModelResult]]:
        return [
            (scored.fold, scored.result) for scored in self.results if scored.result.name == name
        ]

    def _merge_remarks(self, remarks: Iterable[tuple[int, str]]) -> list[str]:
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
            elif len(places) <= _MAX_NAMED_FOLDS:
                where = f" ({'; '.join(places)})"
            else:
                where = f" (in {len(places)} of {len(self.folds)} {self.protocol.unit}s)"
            lines.append(texts[0] + where)
        return lines


def evaluate(
    book: Portfolio,
    plan: Plan,
    protocol: Protocol,
    progress: ProgressCallback | None = None,
    on_result: Callable[[FoldResult], None] | None = None,
    earlier: Sequence[FoldResult] = (),
) -> Evaluation:
    """Train and score every model of a plan on every fold of a protocol.

    Parameters
    ----------
    book : Portfolio
        Loans with their outcomes.
    plan : Plan
        The models, the horizon and the seed. A hold-out also takes its cut-off or test share.
    protocol : Protocol
        How to make the folds, and whether to tune in each.
    progress : callable, optional
        Receives each `Progress`, and cancels by raising `Cancelled`.
    on_result : callable, optional
        Receives each `FoldResult` as it ends.
    earlier : sequence of FoldResult
        The results of an interrupted evaluation, to carry on from.

    Returns
    -------
    Evaluation
        A fold or a model that fails is among its `failures`, and the rest carry on.

    Raises
    ------
    InputError
        If a model is unknown, or no fold can be scored.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> evaluation = evaluate(book, Plan(12, {"cox": {}}), Protocol("kfold", 2))
    >>> evaluation.per_fold()[["fold_label", "test_loans"]].to_numpy().tolist()
    [['Fold 1', 1500], ['Fold 2', 1500]]
    """
    check_models(plan)
    folds, results = plan_folds(book, plan, protocol), list(earlier)
    finished = {(scored.fold, scored.result.name) for scored in results}
    step = 1 / (len(plan.models) * sum(not fold.error for fold in folds))

    def tasks() -> Iterator[Task]:
        started = len(finished)
        for fold, split in make_folds(book, plan, protocol):
            for name in plan.models:
                if split is not None and (fold.number, name) not in finished:
                    part = part_of(
                        progress or ignore_progress, started * step, (started + 1) * step
                    )
                    yield Task((fold.number, split, name), _fold_progress(fold, part))
                    started += 1

    for scored in run_tasks(run_fold, (book, plan, protocol), tasks()):
        results.append(scored)
        if on_result:
            on_result(scored)
    pairs = {}
    for fold, split in () if protocol.unit else make_folds(book, plan, protocol):
        if split and book.outcomes is not None:
            loans = book.outcomes.iloc[split.test]
            fold_results = [scored.result for scored in results if scored.fold == fold.number]
            pairs[fold.label] = {
                cause: all_pairs(loans, fold_results, cause, plan.seed) for cause in CAUSES
            }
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
    """Tune, train and score one model on one fold.

    A failure comes back in the result, and only `Cancelled` is raised.
    """
    share = 1 - 1 / _count_model_fits(name, protocol)
    tuned = tune(
        book, plan, split, name, protocol.trials, protocol.inner_folds, part_of(progress, 0, share)
    )
    alone = replace(plan, models={name: tuned.settings})
    result = tuned.add_note(run_model(book, alone, split, name, part_of(progress, share, 1)))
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
    """Tune every model and then `compare` them. The comparison's plan has the chosen settings."""
    if not trials:
        return compare(book, plan, progress)
    check_models(plan)
    split, share = make_split(book, plan), 1 - 1 / (1 + trials * folds)
    step, tuned = share / len(plan.models), {}
    for index, name in enumerate(plan.models):
        part = part_of(progress, index * step, (index + 1) * step)
        tuned[name] = tune(book, plan, split, name, trials, folds, part)
    best = replace(plan, models={name: tuned[name].settings for name in tuned})
    comparison = compare(book, best, part_of(progress, share, 1))
    results = [tuned[result.name].add_note(result) for result in comparison.results]
    return replace(comparison, results=results)


@dataclass(frozen=True)
class TunedSettings:
    """A model's settings after tuning, and the note that belongs beside its figures."""

    settings: Mapping[str, Any]
    note: str = ""

    def add_note(self, result: ModelResult) -> ModelResult:
        return replace(result, notes=(*result.notes, self.note)) if self.note else result


def tune(
    book: Portfolio,
    plan: Plan,
    split: Split,
    name: str,
    trials: int,
    folds: int,
    progress: ProgressCallback = ignore_progress,
) -> TunedSettings:
    """Return the best of `trials` settings, by cross-validated C-index on the training loans."""
    if not trials or name not in SPACES:
        return TunedSettings(plan.models[name])
    try:
        search = search_loans(
            book.features.iloc[split.train],
            split.training_outcomes(book, plan.follows_economy),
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
        return TunedSettings(plan.models[name], f"Not tuned, because the search failed. {reason}")
    return TunedSettings(search.best_settings)


def count_fits(plan: Plan, protocol: Protocol, folds: Sequence[Fold]) -> int:
    """Count the models that will be trained in all, those of tuning included."""
    usable = sum(not fold.error for fold in folds)
    return usable * sum(_count_model_fits(name, protocol) for name in plan.models)


def _count_model_fits(name: str, protocol: Protocol) -> int:
    return 1 + (protocol.trials * protocol.inner_folds if name in SPACES else 0)


def _fold_progress(fold: Fold, progress: ProgressCallback) -> ProgressCallback:
    """Name the fold in each message, and drop the loss points, which nobody draws."""
    return lambda step: progress(Progress(step.fraction, f"{fold.label}: {step.message}"))
