"""Each loan's latest snapshot, beside a behavioural portfolio that may hold only a sample."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from gbst_core.portfolio.columns.servicing import SERVICING_ROLES
from gbst_core.portfolio.history_status import HistoryToday
from gbst_core.portfolio.portfolio import Portfolio


@dataclass(frozen=True, eq=False)
class LatestLoans:
    """The snapshots of a `book`, and the latest in which each loan of its file was open.

    `open` has the loans that still are, with no outcomes but their sampling weights, and `ended`
    has the others.
    """

    book: Portfolio
    open: Portfolio
    ended: Portfolio

    @classmethod
    def read(cls, path: Path, book: Portfolio) -> "LatestLoans":
        """Read the file that `book` came from."""
        loans, features = HistoryToday(path, book.mapping, own=True), list(book.features.columns)
        unread = {role: "" for role in SERVICING_ROLES if role != "days_past_due"}
        current = loans.status(features, unread)
        is_open = current.is_open
        weights = current.state.loc[is_open, ["weight"]] if "weight" in current.state else None
        today = replace(current.book.take(is_open), outcomes=weights)
        if today.term is not None:  # as in scores, a sound loan at its term has a month left
            state = current.state[is_open]
            is_due = (state["age"] == state["term"]) & ~(state["days_past_due"] > 0)
            today = replace(today, term=today.term.mask(is_due, 1.0))
        return cls(book, today, loans.last_open(~is_open, features))

    @property
    def open_rows(self) -> np.ndarray:
        """The rows of `joined` that are the open loans."""
        return len(self.book) + np.arange(len(self.open))

    @cached_property
    def joined(self) -> Portfolio:
        """`book`, then `open`, then `ended`. A row of `book` keeps its number and its outcome."""
        parts = [part for part in (self.book, self.open, self.ended) if len(part)]
        series = {
            name: pd.concat([getattr(part, name) for part in parts], ignore_index=True)
            for name in ("ids", "origination", "term")
            if getattr(self.book, name) is not None
        }
        names = self.book.features.columns
        texts = self.book.features.select_dtypes("category").columns
        tables = [part.features[names].astype(dict.fromkeys(texts, object)) for part in parts]
        features = pd.concat(tables, ignore_index=True).astype(dict.fromkeys(texts, "category"))
        return replace(self.book, features=features, **series)
