"""XGBoost's side. It runs in the peers' environment."""

from time import perf_counter
from typing import Any

import numpy as np
import xgboost

from benchmarks.simulated import book

_last: dict[str, Any] = {}


def version() -> str:
    return f"XGBoost {xgboost.__version__}"


def fit(size: list[int], **settings: Any) -> float:
    X, _, event = book(*size)
    model = xgboost.XGBClassifier(
        n_estimators=100, max_depth=6, learning_rate=0.1, tree_method="hist", n_jobs=2, **settings
    )
    start = perf_counter()
    _last.update(model=model.fit(X, event == 1), X=X)
    return perf_counter() - start


def predict() -> float:
    start = perf_counter()
    _last["model"].predict_proba(_last["X"])
    return perf_counter() - start


def cox_risks(path: str, seed: int) -> list[float]:
    """Early-stopped `survival:cox` on a file of `train`, `test` and signed `time`."""
    with np.load(path) as data:
        train, test, time = data["train"], data["test"], data["time"]
    held_out = np.random.default_rng(seed).random(len(train)) < 0.15
    model = xgboost.XGBRegressor(
        objective="survival:cox",
        n_estimators=2000,
        early_stopping_rounds=50,
        max_depth=3,
        learning_rate=0.05,
        subsample=0.7,
        colsample_bytree=0.5,
        reg_lambda=30,
        min_child_weight=5,
        n_jobs=2,
        random_state=seed,
    )
    stopping = [(train[held_out], time[held_out])]
    model.fit(train[~held_out], time[~held_out], eval_set=stopping, verbose=False)
    return [float(risk) for risk in model.predict(test)]
