"""GBST's side of the speed benchmarks."""

import hashlib
import tracemalloc
from time import perf_counter
from typing import Any

from benchmarks.simulated import book
from gbst_core import make_model

REFERENCE_JOB = {
    "n_estimators": 100,
    "max_depth": 6,
    "learning_rate": 0.1,
    "subsample": 1.0,
    "colsample": 1.0,
    "early_stopping": False,
    "competing": False,
    "n_jobs": 2,
}
_last: dict[str, Any] = {}


def fit(size: list[int], form: str = "gbst", **settings: Any) -> float:
    X, duration, event = book(*size)
    model = make_model(form, size[2], **{**REFERENCE_JOB, **settings})
    start = perf_counter()
    _last.update(model=model.fit(X, {"duration": duration, "event": event}), X=X)
    return perf_counter() - start


def predict() -> float:
    start = perf_counter()
    _last["model"].predict_cif(_last["X"])
    return perf_counter() - start


def fingerprint() -> str:
    return hashlib.sha256(_last["model"].predict_cif(_last["X"]).tobytes()).hexdigest()


def peak_gigabytes(size: list[int], **settings: Any) -> float:
    """The most memory held at once during a fit. The kernels allocate none: NumPy sees it all."""
    book(*size)
    tracemalloc.start()
    fit(size, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e9
