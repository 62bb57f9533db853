"""Random search for a model's settings, by cross-validation on the training loans."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import islice
from numbers import Integral, Real
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.tuning.spaces import SPACES, draw_settings
from gbst_core.comparison.plan import Plan, without_series
from gbst_core.comparison.split import count_defaults, make_split, stratified_folds
from gbst_core.errors import Cancelled, InputError
from gbst_core.models.registry import make_model
from gbst_core.models.warm_up import warm_up
from gbst_core.outcomes import DEFAULT_HORIZON, as_outcomes, outcomes_for, suggest_horizon
from gbst_core.portfolio import Portfolio
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils import records
from gbst_core.utils.formatting import BRIER, METRIC, NumberFormat
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress

DEFAULT_BUDGET = 120  # seconds
DEFAULT_FOLDS = 3
_MIN_DEFAULTS_PER_FOLD = 5

_FALSE_ALARM_RATE = 0.05
# The numeric columns of `Search.table`, with the heading and format that a reader sees.
TRIAL_COLUMNS = {
    "trial": ("Trial", NumberFormat(".0f")),
    "c_index": ("C-index", METRIC),
    "c_index_sd": ("SD", METRIC),
    "integrated_brier": ("Integrated Brier", BRIER),
    "integrated_brier_sd": ("SD", BRIER),
    "seconds": ("Seconds", NumberFormat(".1f")),
}


def random_search(
    book: Portfolio,
    plan: Plan | None = None,
    *,
    model: str = "gbst",
    budget: float = DEFAULT_BUDGET,
    folds: int = DEFAULT_FOLDS,
    max_trials: int | None = None,
    progress: ProgressCallback | None = None,
    on_trial: Callable[[Trial], None] | None = None,
    earlier: Sequence[Trial] = (),
) -> Search:
    """Try random settings of a model, and score each by cross-validation on the training loans.

    Trial 1 has the model's settings in `plan`, and later ones change only what is in its search
    space. The loans that `plan` holds out play no part, so they remain a fair test.

    Parameters
    ----------
    book : Portfolio
        Loans with their outcomes.
    plan : Plan, optional
        The horizon, split, seed and starting settings. By default it is a plan with the horizon
        that suits the portfolio.
    model : str
        The model to tune, a key of `SPACES`.
    budget : float
        Seconds to search for. A trial that the budget cuts short is dropped.
    folds : int
        The number of cross-validation folds.
    max_trials : int, optional
        Stop sooner, after this many trials.
    progress : callable, optional
        Receives each `Progress`, and cancels by raising `Cancelled`.
    on_trial : callable, optional
        Receives each `Trial` as it ends.
    earlier : sequence of Trial
        The trials of an interrupted search, to carry on from.

    Returns
    -------
    Search
        The finished trials, the best settings, and whether their lead is more than luck.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> search = random_search(book, Plan(12), model="cox", folds=2, max_trials=2)
    >>> [list(trial.changes) for trial in search.trials]
    [[], ['penalty']]
    """
    check_search(model, budget, folds, max_trials)
    plan = plan or default_plan(book)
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
    budget: float = DEFAULT_BUDGET,
    folds: int = DEFAULT_FOLDS,
    max_trials: int | None = None,
    progress: ProgressCallback | None = None,
    on_trial: Callable[[Trial], None] | None = None,
    earlier: Sequence[Trial] = (),
) -> Search:
    """Run `random_search` on all the loans given, without holding any out.

    Parameters
    ----------
    features : DataFrame of shape (loans, features)
        What the model learns from.
    outcomes : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`, `entry` and `weight`.
        Loans that were never observed are left out. Folds keep each `borrower` whole. A model that
        follows the economy needs `start_month`.
    plan : Plan
        The horizon, seed and starting settings. Its split is not used.
    model, budget, folds, max_trials, progress, on_trial, earlier
        As for `random_search`.

    Returns
    -------
    Search
        The finished trials, the best settings, and whether their lead is more than luck.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> search = search_loans(book.features, book.outcomes, Plan(12), model="cox", max_trials=1)
    >>> search.verdict
    'Only the current settings were tried. A larger budget allows more trials.'
    """
    check_search(model, budget, folds, max_trials)
    report = progress or ignore_progress
    observed = outcomes_for(outcomes, len(features))
    features, outcomes = features[observed.seen], observed[observed.seen].to_frame()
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
            fraction = max(used, (number - 1 + fold / folds) / (max_trials or math.inf))
            report(Progress(fraction, f"Trial {number}, fold {fold + 1} of {folds}"))

        watch(Progress(0.0, ""))
        return Task(({**current, **changes_of(number)}, fold), watch)

    def changes_of(number: int) -> dict[str, Any]:
        return draw_settings(model, plan.seed, number) if number > 1 else {}

    numbers = range(len(trials) + 1, (max_trials or sys.maxsize - 1) + 1)
    tasks = (task(number, fold) for number in numbers for fold in range(folds))
    fold_scores = run_tasks(_score_fold, (features, outcomes, fold_of, model), tasks)
    with suppress(_OutOfTime):
        for number in numbers:
            began = monotonic()
            scores = np.array(list(islice(fold_scores, folds)))
            if not np.isfinite(scores).all():
                raise InputError("A fold has too few loans to be scored. Use fewer folds.")
            c_index, brier = scores.T.tolist()
            trials.append(Trial(number, changes_of(number), c_index, brier, monotonic() - began))
            if on_trial:
                on_trial(trials[-1])
    return Search(plan, model, trials)


@dataclass(frozen=True)
class Trial:
    """One set of settings, and how it scored for default.

    Attributes
    ----------
    number : int
        Its place in the search, from 1.
    changes : dict
        The settings in which it differs from the first trial.
    c_index, integrated_brier : list of float
        Its score on each fold.
    seconds : float
        How long all its folds took.
    """

    number: int
    changes: dict[str, Any]
    c_index: list[float]
    integrated_brier: list[float]
    seconds: float


@dataclass(frozen=True)
class Search:
    """The result of a random search.

    Attributes
    ----------
    plan : Plan
        The plan that the search started from.
    model : str
        The model that was tuned.
    trials : list of Trial
        The finished trials in order. The first has the model's settings in `plan`.
    """

    plan: Plan
    model: str
    trials: list[Trial]

    @property
    def best(self) -> Trial | None:
        """The trial with the highest mean C-index, and of equals the earliest."""
        return max(self.trials, key=lambda trial: float(np.mean(trial.c_index)), default=None)

    @property
    def best_settings(self) -> dict[str, Any]:
        """The current settings with the best trial's changes, as `make_model` takes them."""
        return {**self.plan.models.get(self.model, {}), **(self.best.changes if self.best else {})}

    @property
    def best_plan(self) -> Plan:
        """The plan with the model's `best_settings`."""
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
        return float(stdtrit(freedom, 1 - _FALSE_ALARM_RATE / rivals) * error)

    @property
    def beats_current(self) -> bool:
        """Whether the best trial's `gain` is more than `noise`."""
        return self.gain > self.noise

    @property
    def verdict(self) -> str:
        """A few sentences on whether to change the settings."""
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
        verdict = f"{lead}. That is more than noise: {chance}."
        if np.mean(best.integrated_brier) > np.mean(self.trials[0].integrated_brier):
            verdict += " Its Brier score is worse, though: it ranks better, with less accurate PDs."
        return verdict

    def table(self) -> pd.DataFrame:
        """Return a row for each trial, the best first, with means and SDs over the folds.

        The columns are trial, c_index, c_index_sd, integrated_brier, integrated_brier_sd, seconds
        and changes.
        """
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
        table = pd.DataFrame(rows, columns=[*TRIAL_COLUMNS, "changes"])
        return table.sort_values("c_index", ascending=False, kind="stable", ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the trials, the best settings and the verdict, as values for JSON."""
        report = {
            "plan": self.plan.to_dict(),
            "model": self.model,
            "trials": [asdict(trial) for trial in self.trials],
            "best_trial": self.best.number if self.best else None,
            "best_settings": self.best_settings,
            "beats_current": self.beats_current,
            "verdict": self.verdict,
        }
        return records.PLAN.stamp(without_series(report))


def default_plan(book: Portfolio) -> Plan:
    """Return the default plan, with the horizon that suits the portfolio."""
    return Plan(DEFAULT_HORIZON if book.outcomes is None else suggest_horizon(book.outcomes))


def training_loans(book: Portfolio, plan: Plan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the features and outcomes that a comparison under `plan` would learn from."""
    split = make_split(book, plan)
    return book.features.iloc[split.train], split.training_outcomes(book, plan.follows_economy)


def check_search(model: str, budget: Any, folds: Any, max_trials: Any) -> None:
    """Raise `InputError` for a search that cannot be made, before any loans are read."""
    if model not in SPACES:
        raise InputError(f"'{model}' cannot be tuned. Choose from: {', '.join(SPACES)}.")
    if not isinstance(budget, Real) or not 0 < float(budget) < math.inf:
        raise InputError(f"The budget is {budget}. Give a number of seconds above 0.")
    check_whole_number("number of folds", folds, 2)
    if max_trials is not None:
        check_whole_number("number of trials", max_trials, 1)


def check_whole_number(what: str, value: Any, minimum: int) -> None:
    if not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"The {what} is {value}. Give a whole number from {minimum}.")


def deal_folds(outcomes: pd.DataFrame, horizon: int, folds: int, seed: int) -> np.ndarray:
    """Return each loan's fold, or raise `InputError` if a fold would have too few defaults."""
    loans = as_outcomes(outcomes)
    defaults = count_defaults(loans, horizon)
    if defaults < _MIN_DEFAULTS_PER_FOLD * folds:
        raise InputError(
            f"{folds} folds need {_MIN_DEFAULTS_PER_FOLD * folds} defaults by month {horizon}, "
            f"and the training loans have {defaults}. Use fewer folds, a longer horizon or more "
            "loans."
        )
    return stratified_folds(loans.event, loans.duration, folds, seed, loans.groups)


def _score_fold(
    features: pd.DataFrame,
    outcomes: pd.DataFrame,
    fold_of: np.ndarray,
    model: str,
    settings: dict[str, Any],
    fold: int,
    progress: ProgressCallback,
) -> tuple[float, float]:
    """Train on the other folds, and return this fold's C-index and integrated Brier score."""
    held = fold_of == fold
    fitted = make_model(model, **settings).fit(features[~held], outcomes[~held], progress=progress)
    y = outcomes[held]
    curves = fitted.predict_cif(features[held], term=y.get("term"), start=y.get("start_month"))[
        :, 0
    ]
    c_index = metrics.concordance(y, curves[:, -1], settings["horizon"])
    return float(c_index), float(metrics.integrated_brier(y, curves))


class _OutOfTime(Cancelled):
    """Stops a fit when the budget is spent."""
