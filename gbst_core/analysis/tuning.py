"""Random search for a model's settings, by cross-validation on the training loans."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from numbers import Integral, Real
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.plan import Plan
from gbst_core.analysis.search_results import Search, Trial
from gbst_core.analysis.search_spaces import SPACES, draw_settings
from gbst_core.analysis.split import make_split
from gbst_core.errors import Cancelled, InputError
from gbst_core.outcomes import DEFAULT, USUAL_HORIZON, suggest_horizon
from gbst_core.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.tasks import Task, run_tasks

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

BUDGET, FOLDS = 120, 3
_DEFAULTS_PER_FOLD = 5


class _OutOfTime(Cancelled):
    pass


def usual_plan(book: Portfolio) -> Plan:
    return Plan(USUAL_HORIZON if book.outcomes is None else suggest_horizon(book.outcomes))


def training_loans(book: Portfolio, plan: Plan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The features and outcomes that a comparison under `plan` would learn from."""
    split = make_split(book, plan)
    return book.features.iloc[split.train], split.training_outcomes(book)


def random_search(
    book: Portfolio,
    plan: Plan | None = None,
    *,
    model: str = "gbst",
    budget: float = BUDGET,
    folds: int = FOLDS,
    max_trials: int | None = None,
    progress: ProgressCallback | None = None,
    on_trial: Callable[[Trial], None] | None = None,
    earlier: Sequence[Trial] = (),
) -> Search:
    """Try settings for `budget` seconds. The loans that `plan` holds out play no part.

    Trial 1 has the model's settings in `plan`; later ones change only what is in its search
    space. A trial that the budget cuts short is dropped. `progress` cancels by raising
    `Cancelled`. `on_trial` gets each trial as it ends; give those as `earlier` to carry on.
    """
    check_search(model, budget, folds, max_trials)
    plan = plan or usual_plan(book)
    return search_loans(
        *training_loans(book, plan),
        plan,
        model=model,
        budget=budget,
        folds=folds,
        max_trials=max_trials,
        progress=progress,
        on_trial=on_trial,
        earlier=earlier,
    )


def search_loans(
    features: pd.DataFrame,
    outcomes: pd.DataFrame,
    plan: Plan,
    *,
    model: str = "gbst",
    budget: float = BUDGET,
    folds: int = FOLDS,
    max_trials: int | None = None,
    progress: ProgressCallback | None = None,
    on_trial: Callable[[Trial], None] | None = None,
    earlier: Sequence[Trial] = (),
) -> Search:
    """`random_search` on all of these loans. `plan` gives the horizon, seed and settings."""
    from gbst_core.models.warm_up import warm_up

    check_search(model, budget, folds, max_trials)
    report = progress or ignore_progress
    fold_of = deal_folds(outcomes, plan.horizon, folds, plan.seed)
    current = {"random_state": plan.seed, **plan.models.get(model, {}), "horizon": plan.horizon}
    report(Progress(0.0, "Getting ready"))
    warm_up([model])  # compiling is not charged to the budget
    trials = list(earlier)
    started = monotonic() - sum(trial.seconds for trial in trials)

    def task(number: int, fold: int) -> Task:
        def watch(_: Progress) -> None:
            used = (monotonic() - started) / budget
            if used >= 1:
                raise _OutOfTime
            done = max(used, (number - 1 + fold / folds) / (max_trials or math.inf))
            report(Progress(done, f"Trial {number}, fold {fold + 1} of {folds}"))

        watch(Progress(0.0, ""))
        return Task(({**current, **changes_of(number)}, fold), watch)

    def changes_of(number: int) -> dict[str, Any]:
        return draw_settings(model, plan.seed, number) if number > 1 else {}

    numbers = range(len(trials) + 1, (max_trials or sys.maxsize - 1) + 1)
    tasks = (task(number, fold) for number in numbers for fold in range(folds))
    found = run_tasks(_score_fold, (features, outcomes, fold_of, model), tasks)
    with suppress(_OutOfTime):
        for number in numbers:
            began = monotonic()
            scores = np.array(list(islice(found, folds)))
            if not np.isfinite(scores).all():
                raise InputError("A fold has too few loans to be scored. Use fewer folds.")
            c_index, brier = scores.T.tolist()
            trials.append(Trial(number, changes_of(number), c_index, brier, monotonic() - began))
            if on_trial:
                on_trial(trials[-1])
    return Search(plan, model, trials)


def _score_fold(
    features: pd.DataFrame,
    outcomes: pd.DataFrame,
    fold_of: np.ndarray,
    model: str,
    settings: dict[str, Any],
    fold: int,
    progress: ProgressCallback,
) -> tuple[float, float]:
    from gbst_core.models.registry import make_model

    held = fold_of == fold
    fitted = make_model(model, **settings).fit(features[~held], outcomes[~held], progress=progress)
    y = outcomes[held]
    curves = fitted.predict_cif(features[held], term=y.get("term"))[:, 0]
    c_index = metrics.concordance(y, curves[:, -1], settings["horizon"])
    return float(c_index), float(metrics.integrated_brier(y, curves))


def check_search(model: str, budget: Any, folds: Any, max_trials: Any) -> None:
    if model not in SPACES:
        raise InputError(f"'{model}' cannot be tuned. Choose from: {', '.join(SPACES)}.")
    if not isinstance(budget, Real) or not 0 < float(budget) < math.inf:
        raise InputError(f"The budget is {budget}. Give a number of seconds above 0.")
    check_whole("number of folds", folds, 2)
    if max_trials is not None:
        check_whole("number of trials", max_trials, 1)


def check_whole(what: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"The {what} is {value}. Give a whole number from {least}.")


def deal_folds(outcomes: pd.DataFrame, horizon: int, folds: int, seed: int) -> np.ndarray:
    """Each loan's fold. Every fold gets its share of each outcome and of the longest lives."""
    event, duration = outcomes["event"].to_numpy(), outcomes["duration"].to_numpy()
    defaults = int(((event == DEFAULT) & (duration <= horizon)).sum())
    if defaults < _DEFAULTS_PER_FOLD * folds:
        raise InputError(
            f"{folds} folds need {_DEFAULTS_PER_FOLD * folds} defaults by month {horizon}, and "
            f"the training loans have {defaults}. Use fewer folds, a longer horizon or more loans."
        )
    ties = np.random.default_rng(seed).random(len(event))
    fold_of = np.empty(len(event), np.int64)
    fold_of[np.lexsort((ties, duration, event))] = np.arange(len(event)) % folds
    return fold_of
