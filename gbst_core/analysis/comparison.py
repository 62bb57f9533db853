"""Train several models on the same loans and score them on the same held-out loans.

`compare` does it all. A job that stores each result as it arrives calls `make_split` once and
then `run_model` for each name in the plan.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbst_core.analysis.leaderboard import featured_model, leaderboard
from gbst_core.analysis.model_runs import check_models, run_model
from gbst_core.analysis.plan import FORMAT_VERSION, Plan
from gbst_core.analysis.plausibility import Suspicion, find_leaks, implausible_cause, rankings
from gbst_core.analysis.results import ModelResult, to_records
from gbst_core.analysis.significance import against, all_pairs
from gbst_core.analysis.split import Split, make_split
from gbst_core.analysis.verdict import verdict
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES
from gbst_core.progress import ProgressCallback, ignore_progress, nth_part

if TYPE_CHECKING:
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


@dataclass(frozen=True)
class Comparison:
    """One result for each model of the plan, in the plan's order.

    `outcomes` are the held-out loans', which the tests need. Where no champion is named, it is
    the `featured_model`.
    """

    plan: Plan
    split: Split
    results: list[ModelResult]
    suspicion: Suspicion | None = None
    outcomes: pd.DataFrame | None = None
    _pairs: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    @property
    def causes(self) -> list[str]:
        """Those for which some model was scored."""
        return [cause for cause in CAUSES if any(cause in each.scores for each in self.results)]

    def tests(self, champion: str | None = None, cause: str = "default") -> pd.DataFrame:
        """`significance.paired_tests` of every other model against the champion."""
        return against(self._all_pairs(cause), self._champion(champion) or "")

    def verdict(self, champion: str | None = None, cause: str = "default") -> str:
        """In words, whether the winner's lead is more than noise."""
        return verdict(self._all_pairs(cause), self._champion(champion), cause)

    def to_dict(self, champion: str | None = None) -> dict[str, Any]:
        """A report in strict JSON, without a figure for any single loan.

        `causes` has each cause's leaderboard, tests and verdict. Default's are also at the top.
        """
        champion = self._champion(champion)
        return {
            "version": FORMAT_VERSION,
            "plan": self.plan.to_dict(),
            "split": self.split.summary(),
            "champion": champion,
            **self._findings(champion, "default"),
            "causes": {cause: self._findings(champion, cause) for cause in self.causes},
            "results": [result.to_dict() for result in self.results],
            "suspicion": self.suspicion.to_dict() if self.suspicion else None,
        }

    def _findings(self, champion: str | None, cause: str) -> dict[str, Any]:
        known = self.outcomes is not None
        scored = any(each.name == champion and cause in each.scores for each in self.results)
        return {
            "leaderboard": to_records(leaderboard(self.results, cause)),
            "tests": to_records(self.tests(champion, cause)) if known and scored else [],
            "verdict": self.verdict(champion, cause) if known else None,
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
    """Run the whole plan. Input that would stop every model raises one `InputError` first."""
    check_models(plan)
    split = make_split(book, plan)
    report, count = progress or ignore_progress, len(plan.models)
    results = [
        run_model(book, plan, split, name, nth_part(report, at, count))
        for at, name in enumerate(plan.models)
    ]
    suspicions = (suspect(book, plan, split, result, progress) for result in results)
    held_out = None if book.outcomes is None else book.outcomes.iloc[split.test]
    return Comparison(plan, split, results, next(filter(None, suspicions), None), held_out)


def suspect(
    book: Portfolio,
    plan: Plan,
    split: Split,
    result: ModelResult,
    progress: ProgressCallback | None = None,
) -> Suspicion | None:
    """If the result is implausibly good, the columns behind it, found on the training loans."""
    if book.outcomes is None or result.cif is None:
        return None
    held_out = result.rankings or rankings(book.outcomes.iloc[split.test], result.cif)
    if not implausible_cause(held_out, plan.horizon):
        return None
    X, y = book.features.iloc[split.train], split.training_outcomes(book)
    return find_leaks(X, y, plan.horizon, held_out, progress or ignore_progress)
