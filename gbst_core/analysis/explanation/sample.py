"""Some loans of a portfolio with their Shapley values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.models.shapley.contributions import Contributions
from gbst_core.progress import ProgressCallback

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio


@dataclass(frozen=True, eq=False)
class Explained:
    """`rows` are the portfolio's, in the order of `contributions`. `basis` says how they were
    chosen, and belongs beside every figure made of them."""

    rows: np.ndarray
    contributions: Contributions
    basis: str = ""

    def features(self, book: Portfolio) -> pd.DataFrame:
        """The loans' values in the model's columns."""
        return book.features.iloc[self.rows][self.contributions.columns]


def draw(rows: np.ndarray, size: int, seed: int = 0) -> np.ndarray:
    """At most `size` of `rows`, at random and ascending."""
    return np.sort(np.random.default_rng(seed).permutation(rows)[:size])


def held_out_basis(drawn: int, held_out: int) -> str:
    if drawn == held_out:
        return f"Computed on all {held_out:,} held-out loans."
    return f"Computed on a random sample of {drawn:,} of the {held_out:,} held-out loans."


def terms_of(book: Portfolio, rows: np.ndarray) -> pd.Series | None:
    return None if book.term is None else book.term.iloc[rows]


def explain_rows(
    model: LifetimeModel,
    book: Portfolio,
    rows: np.ndarray,
    training: np.ndarray | None = None,
    progress: ProgressCallback | None = None,
) -> Contributions:
    """All months and causes. Models other than GBST need the rows that they were trained on."""
    return model.contributions(
        book.features.iloc[rows],
        term=terms_of(book, rows),
        background=None if training is None else book.features.iloc[training],
        progress=progress,
    )
