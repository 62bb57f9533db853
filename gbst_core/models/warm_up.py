"""Compiles the kernels ahead of the first real fit."""

import numpy as np

from gbst_core.models.gbst import GBST


def warm_up() -> None:
    """Fit, predict and score a tiny made-up book, which leaves the machine code on disk."""
    loans = np.arange(60)
    X, y = loans[:, None] / 60, {"duration": loans % 4 + 1, "event": loans % 3}
    GBST(horizon=3, n_estimators=2, early_stopping=False).fit(X, y).score(X, y)
