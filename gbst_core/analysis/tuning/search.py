"""Random search for a model's settings, by cross-validation on the training loans.

The trials of a random search, and what they do and do not show.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import islice
from numbers import Integral, Real
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.tuning.spaces import SPACES, draw_settings
from gbst_core.comparison.plan import FORMAT_VERSION, Plan
from gbst_core.comparison.split import make_split
from gbst_core.errors import Cancelled, InputError
from gbst_core.outcomes import DEFAULT, DEFAULT_HORIZON, suggest_horizon
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

BUDGET, FOLDS = 120, 3
_DEFAULTS_PER_FOLD = 5

_FALSE_ALARMS = 0.05
_FIGURES = ["c_index", "c_index_sd", "integrated_brier", "integrated_brier_sd"]


class _OutOfTime(Cancelled):
    pass


def usual_plan(book: Portfolio) -> Plan:
    return Plan(DEFAULT_HORIZON if book.outcomes is None else suggest_horizon(book.outcomes))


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


@dataclass(frozen=True)
class Trial:
    """Default's scores on each fold. `changes` are relative to the current settings."""

    number: int
    changes: dict[str, Any]
    c_index: list[float]
    integrated_brier: list[float]
    seconds: float


@dataclass(frozen=True)
class Search:
    """The finished trials in order. The first has the model's settings in `plan`."""

    plan: Plan
    model: str
    trials: list[Trial]

    @property
    def best(self) -> Trial | None:
        """The highest mean C-index; of equals, the earliest."""
        return max(self.trials, key=lambda trial: float(np.mean(trial.c_index)), default=None)

    @property
    def best_settings(self) -> dict[str, Any]:
        """For `make_model`: the current settings, with the best trial's changes."""
        return {**self.plan.models.get(self.model, {}), **(self.best.changes if self.best else {})}

    @property
    def best_plan(self) -> Plan:
        return replace(self.plan, models={**self.plan.models, self.model: self.best_settings})

    @property
    def gain(self) -> float:
        """The best trial's lead over the first, in mean C-index."""
        if self.best is None:
            return 0.0
        return float(np.mean(self.best.c_index) - np.mean(self.trials[0].c_index))

    @property
    def noise(self) -> float:
        """The lead that the luckiest of so many equally good trials passes one time in 20."""
        from scipy.special import stdtrit

        if len(self.trials) < 2:
            return np.inf
        scores = np.array([trial.c_index for trial in self.trials])
        rivals, folds = len(scores) - 1, scores.shape[1]
        # Every trial meets the same folds, so a fold's difficulty is no part of the noise.
        residual = scores - scores.mean(axis=0) - scores.mean(axis=1)[:, None] + scores.mean()
        freedom = rivals * (folds - 1)
        variance = 2 * (residual**2).sum() / freedom
        # The second term is Nadeau and Bengio's allowance for folds that share training loans.
        error = np.sqrt(variance * (1 / folds + 1 / (folds - 1)))
        return float(stdtrit(freedom, 1 - _FALSE_ALARMS / rivals) * error)

    @property
    def beats_current(self) -> bool:
        return self.gain > self.noise

    @property
    def verdict(self) -> str:
        best = self.best
        if best is None:
            return "The time ran out before the first trial finished. Give a larger budget."
        if len(self.trials) == 1:
            return "Only the current settings were tried. A larger budget allows more trials."
        if best.number == 1:
            return f"The current settings are the best of the {len(self.trials)} tried. Keep them."
        lead = f"Trial {best.number} leads the current settings by {self.gain:.4f} in C-index"
        chance = f"in {len(self.trials)} trials, luck alone could give a lead of {self.noise:.4f}"
        if not self.beats_current:
            return f"{lead}. That is within noise: {chance}. The current settings will do."
        words = f"{lead}. That is more than noise: {chance}."
        if np.mean(best.integrated_brier) > np.mean(self.trials[0].integrated_brier):
            words += " Its Brier score is worse, though: it ranks better, with less accurate PDs."
        return words

    def table(self) -> pd.DataFrame:
        """Best first: means and standard deviations over the folds, seconds, and the changes."""
        rows = [
            (
                trial.number,
                np.mean(trial.c_index),
                np.std(trial.c_index, ddof=1),
                np.mean(trial.integrated_brier),
                np.std(trial.integrated_brier, ddof=1),
                trial.seconds,
                trial.changes,
            )
            for trial in self.trials
        ]
        table = pd.DataFrame(rows, columns=["trial", *_FIGURES, "seconds", "changes"])
        return table.sort_values("c_index", ascending=False, kind="stable", ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "plan": self.plan.to_dict(),
            "model": self.model,
            "trials": [asdict(trial) for trial in self.trials],
            "best_trial": self.best.number if self.best else None,
            "best_settings": self.best_settings,
            "beats_current": self.beats_current,
            "verdict": self.verdict,
        }
