"""A borrower's curves before and after, and each changed column's Shapley share of the gap."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.borrower.columns import Value, in_words
from gbst_core.analysis.borrower.lab import Borrower, Lab
from gbst_core.outcomes import CAUSES

MOST_EXACT = 10  # changed columns; each one more doubles the predictions
ORDERS = 100


@dataclass(frozen=True, eq=False)
class Change:
    """`before` and `after` are CIFs (causes, months). `shares` is (changes, causes, months), and
    adds up to their difference."""

    borrower: Borrower
    changes: dict[str, Value]
    before: np.ndarray
    after: np.ndarray
    shares: np.ndarray

    @property
    def exact(self) -> bool:
        return len(self.changes) <= MOST_EXACT

    def curves(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """(before, after) for default, for prepayment if it is modelled, and for survival."""
        curves = dict(zip(CAUSES, zip(self.before, self.after, strict=True), strict=False))
        before, after = (np.maximum(1 - cif.sum(axis=0), 0) for cif in (self.before, self.after))
        return {**curves, "survival": (before, after)}

    def table(self) -> pd.DataFrame:
        columns = {"month": np.arange(1, self.before.shape[1] + 1)}
        for name, (before, after) in self.curves().items():
            columns |= {f"{name}_before": before, f"{name}_after": after}
        for name, share in zip(self.changes, self.shares, strict=True):
            columns[f"default_from {name}: {self.step(name)}"] = share[0]
        return pd.DataFrame(columns)

    def step(self, name: str) -> str:
        return f"{in_words(self.borrower.values[name])} → {in_words(self.changes[name])}"


def explain_change(lab: Lab, borrower: Borrower, changes: Mapping[str, Any]) -> Change:
    """From the model's predictions for mixtures of the old and new values, so for any model."""
    changes = lab.real_changes(borrower, changes)
    count = len(changes)

    def predict(applied: np.ndarray) -> np.ndarray:
        variants = {
            name: np.array([borrower.values[name], value], dtype=object)[applied[:, at].astype(int)]
            for at, (name, value) in enumerate(changes.items())
        }
        return lab.curves(borrower, variants, len(applied))

    if count <= MOST_EXACT:
        subsets = np.arange(2**count)
        applied = subsets[:, None] >> np.arange(count) & 1
        cif = predict(applied)
        shares = np.zeros((count, *cif.shape[1:]))
        for at in range(count):
            without = subsets[applied[:, at] == 0]
            weights = [1 / (count * comb(count - 1, size)) for size in applied[without].sum(axis=1)]
            shares[at] = np.tensordot(weights, cif[without | 1 << at] - cif[without], 1)
    else:
        # Each order is paired with its reverse, which makes two-way interactions exact.
        turns = np.random.default_rng(0).random((ORDERS // 2, count)).argsort(axis=1)
        turns = np.concatenate([turns, count - 1 - turns])
        cif = predict((turns[:, None] < np.arange(count + 1)[:, None]).reshape(-1, count))
        steps = np.diff(cif.reshape(ORDERS, count + 1, *cif.shape[1:]), axis=1)
        shares = steps[np.arange(ORDERS)[:, None], turns].mean(axis=0)
    return Change(borrower, changes, cif[0], cif[-1], shares)
