"""TreeSHAP's speed beside shap's, and how near the values in points of PD are to brute force."""

from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.accuracy import CASES
from benchmarks.results import Result, ratio
from benchmarks.shapley_oracles import brute_force, tree_explainer
from benchmarks.workers import take_turns
from gbst_core import make_model, read_portfolio

_TIMED_LOANS, _CHECKED_LOANS, _CHECKED_COLUMNS = 256, 100, 8


def shapley(data: Path, repeats: int) -> Iterator[Result]:
    for case in CASES:
        book = read_portfolio(data / case.file)
        X, y = book.features[case.features.split()], book.outcomes
        model: Any = make_model("gbst", case.horizon).fit(X, y)
        if case is CASES[0]:
            yield from _speed("Default form", model, X[:_TIMED_LOANS], repeats)
            published = make_model("gbst_published", case.horizon).fit(X, y)
            yield from _speed("Published form", published, X[:_TIMED_LOANS], repeats)
        few = X.iloc[:, np.argsort(-model.feature_importances_)[:_CHECKED_COLUMNS]]
        model.set_params(n_estimators=150, early_stopping=False).fit(few, y)
        loans = few.sample(_CHECKED_LOANS, random_state=0)
        exact = brute_force(model, loans)[:, :, 0, -1]
        found = model.contributions(loans).at(case.horizon)[1]
        error, agreeing = np.abs(found - exact), found.argmax(axis=1) == exact.argmax(axis=1)
        yield Result(
            f"{case.name}: distance from brute force",
            f"{error.sum() / np.abs(exact).sum():.1%}",
            "",
            None,
            f"at most {100 * error.max():.2f} points; same top reason for {agreeing.mean():.0%}",
        )


def _speed(form: str, model: Any, X: Any, repeats: int) -> Iterator[Result]:
    """One thread each, on the same trees of both causes. Building shap's explainer is free."""
    model.set_params(n_jobs=1).contributions(X[:1])
    matrix = model.schema_.transform(X)
    peers = [(tree_explainer(cause.trees), cause.encode(matrix).T) for cause in model.causes_]

    def timed(work: Callable[[], object]) -> float:
        start = perf_counter()
        work()
        return perf_counter() - start

    times = take_turns(
        repeats,
        ours=lambda: timed(lambda: model.contributions(X, scale="log_odds")),
        peer=lambda: timed(
            lambda: [peer.shap_values(inputs, check_additivity=False) for peer, inputs in peers]
        ),
    )
    model.set_params(n_jobs=None)
    yield ratio(f"{form}: TreeSHAP / shap.TreeExplainer", times["ours"], times["peer"], 0.33)
