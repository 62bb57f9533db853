"""Train several models on the same loans, and score them on the same held-out loans.

`compare` does it all. A job that stores each result as it arrives calls `make_split` once and
then `run_model` for each name in the plan.
"""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.comparison.by_arrears import ByArrears, by_arrears
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.leaderboard import featured_model, leaderboard
from gbst_core.comparison.leakage import (
    Leakage,
    are_snapshots,
    find_leaks,
    implausible_cause,
    measure_rankings,
)
from gbst_core.comparison.own_dates import start_months, unknown_economy
from gbst_core.comparison.plan import ECONOMY, Plan, without_series
from gbst_core.comparison.results import ModelResult, score, score_and_rank, scored_causes
from gbst_core.comparison.significance import against_champion, all_pairs, verdict
from gbst_core.comparison.split import Split, make_split
from gbst_core.errors import Cancelled, InputError
from gbst_core.models.registry import check_name, make_model, traits
from gbst_core.outcomes import DEFAULT_HORIZON, as_outcomes
from gbst_core.utils import records
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, nth_part, part_of

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

__all__ = [
    "Comparison",
    "ModelResult",
    "Plan",
    "Split",
    "compare",
    "leaderboard",
    "make_split",
    "suspect",
]


_FITTING_SHARE = 0.9  # of a model's part of the progress bar

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """The results of a plan's models, and the tests between them.

    Attributes
    ----------
    plan : Plan
        What was compared.
    split : Split
        Which loans were held out.
    results : list of ModelResult
        One for each model, in the plan's order.
    suspicion : Leakage or None
        The sign of leakage in the first result that was implausibly good.
    outcomes : DataFrame or None
        The held-out loans' outcomes, which the tests need.
    held_out : HeldOut or None
        The held-out rows themselves, which `by_arrears` needs.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> comparison = compare(book, Plan(12, {"reference": {}, "cox": {}}))
    >>> comparison.verdict()
    'Cox has the highest C-index for default, ... is more than noise ...'
    >>> comparison.tests(champion="cox")["reading"].tolist()[0]
    'Worse'
    """

    plan: Plan
    split: Split
    results: list[ModelResult]
    suspicion: Leakage | None = None
    outcomes: pd.DataFrame | None = None
    held_out: HeldOut | None = field(default=None, repr=False)
    _pairs: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    @property
    def causes(self) -> list[str]:
        """The causes for which some model was scored."""
        return scored_causes(self.results)

    @cached_property
    def by_arrears(self) -> ByArrears | None:
        """For snapshots with arrears, the scores of those not yet late, and PD by bucket."""
        return by_arrears(self.held_out, self.results, self.plan.seed) if self.held_out else None

    def tests(self, champion: str | None = None, cause: str = "default") -> pd.DataFrame:
        """Test every other model against the champion.

        Parameters
        ----------
        champion : str, optional
            A model's name. By default it is GBST where that was scored, and else the best ranked.
        cause : {"default", "prepayment"}
            The event that is measured.

        Returns
        -------
        DataFrame
            A row for each measure and model, as `paired_tests` describes.
        """
        return against_champion(self._all_pairs(cause), self._champion(champion) or "")

    def verdict(self, champion: str | None = None, cause: str = "default") -> str:
        """Say whether the winner's lead is more than noise.

        Parameters
        ----------
        champion : str, optional
            A model's name. By default it is GBST where that was scored, and else the best ranked.
        cause : {"default", "prepayment"}
            The event that is measured.

        Returns
        -------
        str
            A paragraph on the model with the highest C-index, and on where the champion stands.
        """
        return verdict(self._all_pairs(cause), self._champion(champion), cause)

    def to_dict(self, champion: str | None = None) -> dict[str, Any]:
        """Return a report for strict JSON, without a figure for any single loan.

        Parameters
        ----------
        champion : str, optional
            A model's name. By default it is GBST where that was scored, and else the best ranked.

        Returns
        -------
        dict
            Its "causes" has each cause's leaderboard, tests and verdict. Those of default are
            also at the top level. Snapshots with arrears add "not_yet_late" and "by_arrears".
            Models that follow the economy add their effects in words, under "economy".
        """
        champion = self._champion(champion)
        sentences = {
            result.name: result.model.economy_.sentences
            for result in self.results
            if result.model and result.model.economy_
        }
        report = {
            "plan": without_series(self.plan.to_dict()),
            "split": self.split.summary(),
            "champion": champion,
            **self._findings(champion, "default"),
            "causes": {cause: self._findings(champion, cause) for cause in self.causes},
            "results": [result.to_dict() for result in self.results],
            "suspicion": self.suspicion.to_dict() if self.suspicion else None,
            **({"economy": sentences} if sentences else {}),
            **(self.by_arrears.to_dict(champion) if self.by_arrears else {}),
        }
        return records.PLAN.stamp(report)

    def _findings(self, champion: str | None, cause: str) -> dict[str, Any]:
        testable = self.outcomes is not None
        scored = any(result.name == champion and cause in result.scores for result in self.results)
        return {
            "leaderboard": records.to_rows(leaderboard(self.results, cause)),
            "tests": records.to_rows(self.tests(champion, cause)) if testable and scored else [],
            "verdict": self.verdict(champion, cause) if testable else None,
        }

    def _champion(self, name: str | None) -> str | None:
        scored = [result.name for result in self.results if result.scores]
        if name is None:
            return featured_model(self.results) if scored else None
        if name not in scored:
            remedy = f"Choose one of: {', '.join(scored)}." if scored else "No model has."
            raise InputError(f"The champion '{name}' has no results. {remedy}")
        return name

    def _all_pairs(self, cause: str) -> pd.DataFrame:
        if self.outcomes is None:
            raise InputError("The tests need the held-out loans' outcomes. Pass `outcomes`.")
        if cause not in self._pairs:
            self._pairs[cause] = all_pairs(self.outcomes, self.results, cause, self.plan.seed)
        return self._pairs[cause]


def compare(book: Portfolio, plan: Plan, progress: ProgressCallback | None = None) -> Comparison:
    """Train each model of a plan, and score it on the held-out loans.

    Parameters
    ----------
    book : Portfolio
        Loans with their outcomes.
    plan : Plan
        The models, the horizon and the split.
    progress : callable, optional
        Receives each `Progress`, and cancels by raising `Cancelled`.

    Returns
    -------
    Comparison
        A model that fails has the reason in its result's `error`, and the others carry on.

    Raises
    ------
    InputError
        Before any training, for input that would stop every model.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> comparison = compare(book, Plan(12, {"reference": {}, "cox": {}}))
    >>> leaderboard(comparison.results)["model"].tolist()
    ['cox', 'reference']
    """
    check_models(plan)
    split = make_split(book, plan)
    report, count = progress or ignore_progress, len(plan.models)
    results = [
        run_model(book, plan, split, name, nth_part(report, index, count))
        for index, name in enumerate(plan.models)
    ]
    leaks = (suspect(book, plan, split, result, progress) for result in results)
    held_out = None if book.outcomes is None else book.outcomes.iloc[split.test]
    return Comparison(
        plan, split, results, next(filter(None, leaks), None), held_out, HeldOut(book, split.test)
    )


def suspect(
    book: Portfolio,
    plan: Plan,
    split: Split,
    result: ModelResult,
    progress: ProgressCallback | None = None,
) -> Leakage | None:
    """Check a result for leakage, and if it is implausibly good find the columns behind it.

    Parameters
    ----------
    book : Portfolio
        Loans with their outcomes.
    plan : Plan
        The plan that the result came from.
    split : Split
        Its split. The columns are searched on the training loans alone.
    result : ModelResult
        One model's result, with its `cif`.
    progress : callable, optional
        Receives each `Progress`, and cancels by raising `Cancelled`.

    Returns
    -------
    Leakage or None
        None if the result is plausible, or has no predictions.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> comparison = compare(book, Plan(12, {"cox": {}}))
    >>> suspect(book, comparison.plan, comparison.split, comparison.results[0]) is None
    True
    """
    if book.outcomes is None or result.cif is None:
        return None
    held_out = result.rankings or measure_rankings(
        book.features.iloc[split.test], book.outcomes.iloc[split.test], result.cif
    )
    if not implausible_cause(held_out, plan.horizon, are_snapshots(book.features, book.outcomes)):
        return None
    X, y = book.features.iloc[split.train], split.training_outcomes(book)
    return find_leaks(X, y, plan.horizon, held_out, progress or ignore_progress)


def check_models(plan: Plan) -> None:
    """Raise `InputError` for an unknown model name, before any time is spent on the others."""
    for name in plan.models:
        check_name(name)


def run_model(
    book: Portfolio, plan: Plan, split: Split, name: str, progress: ProgressCallback | None = None
) -> ModelResult:
    """Train and score one model. A failure comes back in `.error`; only `Cancelled` is raised."""
    label = traits(name).label
    try:
        return _train_and_score(book, plan, split, name, label, progress or ignore_progress)
    except Cancelled:
        raise
    except InputError as error:
        return ModelResult(name, label, error=str(error))
    except MemoryError:
        return ModelResult(name, label, error="It ran out of memory. Try a shorter horizon.")
    except Exception as error:
        # Libraries fail in their own ways, and the other models' results are still worth having.
        _log.debug("%s failed", name, exc_info=True)
        first_line = str(error).strip().partition("\n")[0]
        return ModelResult(name, label, error=f"{type(error).__name__}: {first_line}")


def score_model(
    book: Portfolio,
    plan: Plan,
    split: Split,
    model: LifetimeModel,
    name: str,
    label: str,
    seconds: float | None = None,
) -> ModelResult:
    """Score a fitted model on the held-out loans. An implausibly good one gains a note."""
    assert book.outcomes is not None  # a file without them cannot be split
    features, outcomes = book.features.iloc[split.test], book.outcomes.iloc[split.test]
    start = start_months(model, book, split.test)
    cif = model.predict_cif(features, term=outcomes.get("term"), start=start)
    scores, rankings = score_and_rank(
        outcomes, cif, _reference_cif(book, split, outcomes, plan.horizon)
    )
    if snapshots := are_snapshots(features, outcomes):
        rankings = measure_rankings(features, outcomes, cif)
    elif plan.horizon > DEFAULT_HORIZON:  # by a long horizon, a leak about timing no longer shows
        for cause, early in measure_rankings(
            features, outcomes, cif[:, :, :DEFAULT_HORIZON]
        ).items():
            rankings[cause] = max(
                early, rankings.get(cause, early), key=lambda c_index: c_index.value
            )
    if implausible_cause(rankings, plan.horizon, snapshots):
        date = "the report date" if snapshots else "origination"
        model.notes_.append(f"Implausibly good: a feature may be known only after {date}.")
    notes = (*model.notes_, *unknown_economy(model, start, as_outcomes(outcomes)))
    return ModelResult(name, label, seconds, notes, None, scores, cif, model, rankings)


def complete_scores(book: Portfolio, split: Split, result: ModelResult) -> ModelResult:
    """Return a stored result, with any figures that its version lacked measured from its curves."""
    if (
        book.outcomes is None
        or result.cif is None
        or all(scores.figures for scores in result.scores.values())
    ):
        return result
    outcomes = book.outcomes.iloc[split.test]
    reference = _reference_cif(book, split, outcomes, result.cif.shape[2])
    return replace(result, scores=score(outcomes, result.cif, reference))


def _train_and_score(
    book: Portfolio, plan: Plan, split: Split, name: str, label: str, progress: ProgressCallback
) -> ModelResult:
    if book.outcomes is None:
        raise InputError("This file has no outcomes to learn from.")
    progress(Progress(0.0, f"Training {label}"))
    settings = {"random_state": plan.seed, **plan.models[name], "horizon": plan.horizon}
    model = make_model(name, **settings)
    started = time.perf_counter()
    model.fit(
        book.features.iloc[split.train],
        split.training_outcomes(book, dated=bool(settings.get(ECONOMY))),
        progress=part_of(progress, 0.0, _FITTING_SHARE),
    )
    seconds = time.perf_counter() - started

    progress(Progress(_FITTING_SHARE, f"Scoring {label} on the held-out loans"))
    result = score_model(book, plan, split, model, name, label, seconds)
    progress(Progress(1.0, f"Finished {label}"))
    return result


def _reference_cif(
    book: Portfolio, split: Split, held_out: pd.DataFrame, horizon: int
) -> np.ndarray:
    """Predict with no covariates. Like the other models, this one sees only training loans."""
    model = make_model("reference", horizon=horizon)
    no_features = np.zeros((len(split.train), 1))
    model.fit(no_features, split.training_outcomes(book))
    return np.asarray(model.predict_cif(np.zeros((len(held_out), 1)), term=held_out.get("term")))
