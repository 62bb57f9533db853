"""Compiles the kernels and loads the libraries ahead of the first real fit."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache

import numpy as np

from gbst_core.models.registry import make_model, traits

_QUICK_SETTINGS = {"n_estimators": 2, "n_epochs": 1, "early_stopping": False, "penalty": 10.0}


def warm_up(models: Iterable[str] = ("gbst",)) -> None:
    """Fit, predict and score a tiny made-up book with each model, once in a process.

    That leaves the machine code of these models, and of no others, on disk.
    """
    for name in models:
        # The real fit will meet the same fault, and report it beside the other models' results.
        with suppress(Exception):
            _fit_tiny_book(name)


@cache
def _fit_tiny_book(name: str) -> None:
    loans = np.arange(60)
    X = np.column_stack([loans / 60, loans % 7])
    y = {"duration": loans % 4 + 1, "event": loans % 3}
    model = make_model(name, horizon=3)
    quick = {
        setting: _QUICK_SETTINGS[setting]
        for setting in _QUICK_SETTINGS.keys() & model.get_params().keys()
    }
    model.set_params(**quick).fit(X, y).score(X, y)
    if traits(name).is_gbst:
        model.contributions(X)
