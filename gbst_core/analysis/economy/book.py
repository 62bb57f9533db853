"""A book's PD at its as-of date: point-in-time, and through the cycle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gbst_core.analysis.weighting import sampling_weights
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

MAX_LOANS = 50_000


@dataclass(frozen=True, eq=False)
class BookPD:
    """The mean cumulative PD by month of so many `loans`, which `are_open` or else as if new."""

    point_in_time: np.ndarray
    through_the_cycle: np.ndarray
    loans: int
    are_open: bool

    @classmethod
    def of(cls, model: LifetimeModel, book: Portfolio) -> BookPD:
        """Predict a book's loans from the model's as-of date, or a fixed sample of many."""
        if not len(book):
            raise InputError("No loan is open at the history's last report, so there is no PD.")
        rows = np.sort(np.random.default_rng(0).permutation(len(book))[:MAX_LOANS])
        features, weights = book.features.iloc[rows], sampling_weights(book, rows)
        term = None if book.term is None else book.term.iloc[rows]
        now, usual = (
            np.average(version.predict_cif(features, term)[:, 0], axis=0, weights=weights)
            for version in (model, model.through_the_cycle())
        )
        return cls(now, usual, len(book), book.mapping.behavioural)

    @property
    def months(self) -> list[int]:
        """The months to quote: a year, and the horizon."""
        horizon = len(self.point_in_time)
        return sorted({min(12, horizon), horizon})
