"""The competing-risk forest and Fine-Gray beside comprisk's, on the same matrix of numbers."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.accuracy import CASES
from benchmarks.results import Result, ratio
from benchmarks.simulated import book
from benchmarks.workers import Worker, take_turns
from gbst_core import make_model, metrics, read_portfolio
from gbst_core.outcomes import CAUSES

FOREST = {"n_estimators": 100, "min_samples_leaf": 50, "n_jobs": 2}
SPEED_UP = 3
# "As accurate": no further behind than this in C-index, or in the ratio of Brier scores.
C_INDEX_MARGIN, BRIER_MARGIN = 0.003, 1.005


@dataclass(frozen=True)
class Loans:
    name: str
    X: np.ndarray
    y: pd.DataFrame
    test: np.ndarray
    horizon: int

    def save(self, folder: str) -> str:
        path, y = str(Path(folder, "loans.npz")), self.y[~self.test]
        train, test = self.X[~self.test], self.X[self.test]
        np.savez(path, train=train, test=test, time=y["duration"], event=y["event"])
        return path


def _simulated(loans: int) -> Loans:
    X, duration, event = book(loans, 20, 24)
    y = pd.DataFrame({"duration": duration, "event": event})
    return Loans("Simulated", np.nan_to_num(X).astype(float), y, np.arange(loans) % 3 == 0, 24)


def _real(data: Path) -> Iterator[Loans]:
    """comprisk takes no text, blanks or horizon, so both sides get the loans without them."""
    for case in (case for case in CASES if case.name != "Bondora" and data.is_dir()):
        portfolio = read_portfolio(data / case.file)
        assert portfolio.outcomes is not None
        table = pd.get_dummies(portfolio.features[case.features.split()]).astype(float)
        y = portfolio.outcomes[["duration", "event"]]
        y = y.assign(
            event=y["event"].where(y["duration"] <= case.horizon, 0),
            duration=y["duration"].clip(upper=case.horizon),
        )
        X = table.fillna(table.median()).to_numpy()
        yield Loans(case.name, X, y, case.test_sets(portfolio)[0], case.horizon)


def forests(data: Path, peer: Worker, repeats: int) -> Iterator[Result]:
    """Ours grows `n_estimators` trees for each cause, and comprisk that many for both."""
    _race(_simulated(900), peer, 1, {}, {})
    for loans in (_simulated(30_000), *_real(data)):
        seconds, curves = _race(loans, peer, repeats, {}, {})
        yield from _speed(loans.name, seconds, SPEED_UP)
        yield from _accuracy(loans, curves)
    ours = {"max_features": 5, "n_cuts": 10}
    theirs = {"max_features": 5, "nsplit": 10, "samptype": "swr"}
    seconds, _ = _race(_simulated(30_000), peer, 1, ours, theirs)
    yield from _speed("Simulated, also equal columns, cuts and bootstrap", seconds, None)


def _race(
    loans: Loans, peer: Worker, repeats: int, ours: dict[str, Any], theirs: dict[str, Any]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Median seconds, (ours or theirs, fit or prediction), and both sides' curves."""
    X, y, test, rounds = loans.X[~loans.test], loans.y[~loans.test], loans.X[loans.test], []
    with tempfile.TemporaryDirectory() as folder:
        paths = {"path": loans.save(folder), "curves_path": str(Path(folder, "curves.npy"))}
        for _ in range(repeats):
            start = perf_counter()
            model = make_model("competing_forest", loans.horizon, **FOREST, **ours).fit(X, y)
            fitted = perf_counter()
            curves = model.predict_cif(test)
            own = [fitted - start, perf_counter() - fitted]
            other = peer.call("forest", **paths, horizon=loans.horizon, **FOREST, **theirs)
            rounds.append([own, other])
        return np.median(rounds, axis=0), [curves, np.load(paths["curves_path"])]


def _speed(name: str, seconds: np.ndarray, target: float | None) -> Iterator[Result]:
    for step, (ours, theirs) in zip(("fit", "prediction"), seconds.T, strict=True):
        yield Result(
            f"{name}: comprisk's {step} time / ours",
            f"{theirs / ours:.1f}",
            f"≥ {target}" if target else "",
            bool(theirs / ours >= target) if target else None,
            f"{theirs:.3g} s / {ours:.3g} s",
        )


def _accuracy(loans: Loans, curves: list[np.ndarray]) -> Iterator[Result]:
    y = loans.y[loans.test]
    for at, cause in enumerate(CAUSES):
        ours, theirs = (
            metrics.concordance(y, cif[:, at, -1], loans.horizon, cause=cause) for cif in curves
        )
        yield Result(
            f"{loans.name}, {cause}: C-index less comprisk's",
            f"{ours - theirs:+.4f}",
            f"≥ -{C_INDEX_MARGIN}",
            bool(ours - theirs >= -C_INDEX_MARGIN),
            f"{ours:.4f} - {theirs:.4f}",
        )
        ours, theirs = (metrics.integrated_brier(y, cif[:, at], cause) for cif in curves)
        yield Result(
            f"{loans.name}, {cause}: integrated Brier score / comprisk's",
            f"{ours / theirs:.4f}",
            f"≤ {BRIER_MARGIN}",
            bool(ours / theirs <= BRIER_MARGIN),
            f"{ours:.5f} / {theirs:.5f}",
        )


def fine_gray(peer: Worker, repeats: int) -> Iterator[Result]:
    """Both causes with robust errors. The first, small book only warms both sides up."""
    _race_fine_gray(_simulated(900), peer, 1)
    for loans in map(_simulated, (6_000, 30_000, 150_000)):
        times, gap = _race_fine_gray(loans, peer, repeats)
        name = f"{(~loans.test).sum():,} × {loans.X.shape[1]}"
        yield ratio(f"{name}: fit time / comprisk's", times["ours"], times["peer"], 1.0)
        yield Result(f"{name}: largest difference in a coefficient", f"{gap:.1e}", "", None)


def _race_fine_gray(loans: Loans, peer: Worker, repeats: int) -> tuple[dict[str, float], float]:
    model: Any = make_model("fine_gray", loans.horizon)
    answer: dict[str, Any] = {}

    def ours() -> float:
        start = perf_counter()
        model.fit(loans.X[~loans.test], loans.y[~loans.test])
        return perf_counter() - start

    def theirs() -> float:
        answer.update(peer.call("fine_gray", path=path))
        return float(answer["seconds"])

    with tempfile.TemporaryDirectory() as folder:
        path = loans.save(folder)
        times = take_turns(repeats, ours=ours, peer=theirs)
    return times, float(np.abs(model.coef_.to_numpy().T - answer["coefficients"]).max())
