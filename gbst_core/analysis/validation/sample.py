"""Loans with a model's predictions for them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.backtest import origination_months
from gbst_core.analysis.deciles import assign_deciles
from gbst_core.metrics.calibration_follow_up import follow_up
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

LOANS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Sample:
    """`curves` is the cumulative PD, (loans, months). `issued` is the month of origination."""

    features: pd.DataFrame
    outcomes: Outcomes | None
    issued: np.ndarray | None
    term: np.ndarray | None
    curves: np.ndarray

    @classmethod
    def of(
        cls, model: LifetimeModel, book: Portfolio, rows: np.ndarray, cif: np.ndarray | None = None
    ) -> Sample:
        """`cif` is the model's prediction for the rows, where that is known already."""
        features, issued = model.schema_.select(book.features).iloc[rows], origination_months(book)
        term = None if book.term is None else book.term.to_numpy(float)[rows]
        curves = np.empty((len(rows), model.horizon_))
        for block in row_blocks(len(rows), LOANS_AT_ONCE):
            terms = None if term is None else term[block]
            found = model.predict_cif(features.iloc[block], terms) if cif is None else cif[block]
            curves[block] = found[:, 0]
        outcomes = None if book.outcomes is None else as_outcomes(book.outcomes)[rows]
        return cls(features, outcomes, None if issued is None else issued[rows], term, curves)

    def __len__(self) -> int:
        return len(self.curves)

    @cached_property
    def in_view(self) -> np.ndarray:
        """(loans, months): the chance that a default in the month would be on the tape."""
        assert self.outcomes is not None
        risk = assign_deciles(self.curves[:, -1])
        return follow_up(self.outcomes, self.curves.shape[1], self.issued, risk)

    def defaulted(self, month: int) -> np.ndarray:
        assert self.outcomes is not None
        return self.outcomes.ended_by(month)

    def expected(self, month: int, curves: np.ndarray | None = None) -> np.ndarray:
        """Each loan's predicted chance of a default by `month` that the tape would show."""
        curves = (self.curves if curves is None else curves)[:, :month]
        unseen = np.diff(curves, axis=1, prepend=0.0) * (1 - self.in_view[:, :month])
        return np.asarray(np.maximum(curves[:, -1] - unseen.sum(axis=1), 0.0))

    def month_reached(self, share: float, rows: np.ndarray | slice = slice(None)) -> int:
        """The last month to which this share of the loans could be followed; at least 1."""
        return max(int((self.in_view[rows].mean(axis=0) >= share).sum()), 1)
