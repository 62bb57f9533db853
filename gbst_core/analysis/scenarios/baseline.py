"""A portfolio's curves as they are, kept so that each scenario costs only what it changes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.analysis.scenarios.loans import ChangedLoans, changed_loans
from gbst_core.analysis.scenarios.projection import multiply
from gbst_core.errors import InputError
from gbst_core.threads import map_threads, row_blocks, thread_count
from gbst_core.words import counted

if TYPE_CHECKING:
    from gbst_core.analysis.scenarios.partial_trees import PartialTrees
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

_QUICK_KINDS = ("gbst", "reference", "cox", "logistic", "fine_gray")
_LOANS_IF_QUICK, _LOANS_IF_SLOW = 250_000, 10_000
_LOUD_SHARE = 0.01
_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class Outcome:
    """A scenario's result. The per-loan arrays follow `Baseline.rows`."""

    scenario: Scenario
    curves: np.ndarray  # (causes, horizon): the loans' mean cumulative incidence
    loan_pd: np.ndarray  # at the horizon
    loans: ChangedLoans


def is_quick(model: LifetimeModel) -> bool:
    return model.trained_kind in _QUICK_KINDS


def interactive_limit(model: LifetimeModel) -> int:
    """How many loans this kind of model can predict while someone waits."""
    return _LOANS_IF_QUICK if is_quick(model) else _LOANS_IF_SLOW


class Baseline:
    """All of a portfolio's loans from origination, or a fixed random `limit` of them.

    `train` are the rows that the model learned from, for the warnings about range.
    """

    def __init__(
        self,
        model: LifetimeModel,
        book: Portfolio,
        train: np.ndarray | None = None,
        limit: int | None = None,
    ) -> None:
        self.model, self.book = model, book
        self.rows: np.ndarray | slice = slice(None)
        if limit is not None and limit < len(book):
            self.rows = np.sort(np.random.default_rng(0).choice(len(book), limit, replace=False))
        numbers = book.features[list(model.schema_.ranges)]
        numbers = numbers if train is None else numbers.iloc[train]
        self.ranges = {str(n): (float(v.min()), float(v.max())) for n, v in numbers.items()}
        self._partial = lru_cache(maxsize=3)(self._split_trees)
        # Kept so that a multiplier's slider predicts nothing.
        self._changed = lru_cache(maxsize=1)(self._predict_changes)
        loans = changed_loans(model, book, Scenario(), self.rows)
        self._chances = model.monthly_chances(loans.features, loans.term)
        self.outcome = self._finish(Scenario("Baseline"), loans, self._chances)

    def __len__(self) -> int:
        return len(self._chances)

    @property
    def sample_note(self) -> str | None:
        if len(self) == len(self.book):
            return None
        return (
            f"Computed on a random sample of {len(self):,} of the {len(self.book):,} loans. "
            "Expected defaults and prepayments are scaled up to all of them."
        )

    def evaluate(self, scenario: Scenario) -> Outcome:
        return self._finish(scenario, *self._changed(replace(scenario, multipliers=())))

    def cautions(self, outcome: Outcome) -> tuple[list[str], list[str]]:
        """Warnings, and lesser notes, about what the scenario did to the loans."""
        loans, before = outcome.loans, self.outcome.loans.features
        warnings: list[str] = []
        notes: list[str] = []
        if not loans.in_segment.any():
            warnings.append("No loan is in this segment, so nothing changes.")
        for column, moved in loans.moved.items():
            if blanks := int((before[column].isna().to_numpy() & loans.in_segment).sum()):
                notes.append(f"'{column}' stays blank for {counted(blanks, 'loan')}.")
            if column == self.book.mapping.term:
                notes.append(f"'{column}' is the term, so the loans' maturities move with it.")
            if column not in self.ranges:
                continue
            low, high = self.ranges[column]
            new = loans.features[column].to_numpy()[moved]
            if outside := int(((new < low) | (new > high)).sum()):
                loud = outside >= _LOUD_SHARE * len(new)
                (warnings if loud else notes).append(
                    f"'{column}' ends outside its range in training, {low:,.10g} to {high:,.10g}, "
                    f"for {outside:,} of the {counted(len(new), 'loan')} changed. "
                    "The model has no evidence there."
                )
            if low >= 0 and (negative := int((new < 0).sum())):
                warnings.append(f"'{column}' falls below zero for {counted(negative, 'loan')}.")
        return warnings, notes

    def exposure(self, outcome: Outcome, column: str) -> np.ndarray:
        """Each loan's weight as the scenario has it. Blank and negative amounts weigh nothing."""
        values = outcome.loans.features.get(column)
        if values is None or not pd.api.types.is_numeric_dtype(values):
            raise InputError(f"'{column}' is not a column of numbers. Choose another as exposure.")
        amounts = values.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isfinite(amounts) & (amounts > 0), amounts, 0.0)

    @cached_property
    def _matrix(self) -> np.ndarray:
        return np.ascontiguousarray(self.model.schema_.transform(self.outcome.loans.features))

    def _split_trees(self, columns: frozenset[str]) -> PartialTrees | None:
        from gbst_core.analysis.scenarios.partial_trees import PartialTrees
        from gbst_core.models.gbst import GBST

        if not columns or not isinstance(self.model, GBST):
            return None
        return PartialTrees(self.model, self._matrix, columns)

    def _predict_changes(self, scenario: Scenario) -> tuple[ChangedLoans, np.ndarray]:
        loans = changed_loans(self.model, self.book, scenario, self.rows)
        # Also for a change that is still idle, so that its slider's first move is quick.
        trees = self._partial(frozenset(change.column for change in scenario.changes))
        if not loans.moved:
            return loans, self._chances
        chances = self._chances.copy()
        rows = np.flatnonzero(np.any(list(loans.moved.values()), axis=0))
        if trees is not None:
            trees.update(chances, loans.features, rows)
        else:
            chances[rows] = self.model.monthly_chances(loans.features.iloc[rows], loans.term[rows])
        return loans, chances

    @staticmethod
    def _finish(scenario: Scenario, loans: ChangedLoans, chances: np.ndarray) -> Outcome:
        from gbst_core.models.curves import accumulate

        cif = np.empty_like(chances)

        def fill(block: slice) -> None:
            cif[block] = chances[block]
            multiply(cif[block], scenario, loans.in_segment[block])
            accumulate(cif[block], loans.term[block], True)

        map_threads(fill, row_blocks(len(cif), _BLOCK), thread_count(None))
        return Outcome(scenario, cif.mean(axis=0), cif[:, 0, -1].copy(), loans)
