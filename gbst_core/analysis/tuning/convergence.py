"""How much the training loss depends on which loans each tree happens to see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.analysis.tuning.search import check_whole_number, default_plan, training_loans
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.models.registry import MODELS, make_model
from gbst_core.portfolio import Portfolio
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress

GBST_FORMS = tuple(name for name, info in MODELS.items() if info.is_gbst)
DEFAULT_RUNS, DEFAULT_TREES, DEFAULT_SUBSAMPLE = 100, 50, 0.2
_QUANTILES = {"min": 0.0, "q25": 0.25, "median": 0.5, "q75": 0.75, "max": 1.0}


@dataclass(frozen=True, eq=False)
class Convergence:
    """The training loss of many runs, tree by tree.

    Attributes
    ----------
    losses : ndarray of shape (runs, trees + 1)
        Default's log loss per training loan after 0, 1, 2 and so on trees.
    """

    losses: np.ndarray

    def table(self) -> pd.DataFrame:
        """Return the spread over the runs, in the columns trees, min, q25, median, q75 and max."""
        spread = np.quantile(self.losses, list(_QUANTILES.values()), axis=0).T
        return pd.DataFrame(spread, columns=list(_QUANTILES)).rename_axis("trees").reset_index()

    @property
    def verdict(self) -> str:
        """A few sentences on how far the loss falls, and how much the runs differ."""
        table = self.table()
        median, trees = table["median"].to_numpy(), len(table) - 1
        fall, last = median[0] - median[-1], max(1, trees // 10)
        if fall <= 0:
            return "The loss did not fall. Try a smaller learning rate or higher penalties."
        spread = table["max"].iloc[-1] - table["min"].iloc[-1]
        return (
            f"Over {len(self.losses):,} runs, the median loss falls from {median[0]:.4f} to "
            f"{median[-1]:.4f} by tree {trees}. The best and worst runs end {spread:.4f} apart, "
            f"which is {spread / fall:.1%} of that fall. The trees after tree {trees - last} bring "
            f"{(median[-1 - last] - median[-1]) / fall:.1%} of the fall."
        )


def convergence_study(
    book: Portfolio,
    plan: Plan | None = None,
    *,
    model: str = "gbst",
    runs: int = DEFAULT_RUNS,
    trees: int = DEFAULT_TREES,
    subsample: float = DEFAULT_SUBSAMPLE,
    progress: ProgressCallback | None = None,
    on_run: Callable[[list[float]], None] | None = None,
    earlier: Sequence[list[float]] = (),
) -> Convergence:
    """Fit GBST for default many times, with each tree on a new sample of the training loans.

    Parameters
    ----------
    book : Portfolio
        Loans with their outcomes.
    plan : Plan, optional
        The horizon, split, seed and the model's other settings. By default it is a plan with the
        horizon that suits the portfolio.
    model : {"gbst", "gbst_published"}
        The form of GBST.
    runs, trees : int
        How many times to fit, and with how many trees. No run stops early.
    subsample : float
        The share of the training loans that each tree sees.
    progress : callable, optional
        Receives each `Progress`, and cancels by raising `Cancelled`.
    on_run : callable, optional
        Receives each run's losses as it ends.
    earlier : sequence of list of float
        The losses of an interrupted study, to carry on from.

    Returns
    -------
    Convergence
        Each run's loss after each tree.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> convergence_study(book, Plan(12), runs=3, trees=5).losses.shape
    (3, 6)
    """
    if model not in GBST_FORMS:
        raise InputError(f"The study is not for '{model}'. Choose from: {', '.join(GBST_FORMS)}.")
    check_whole_number("number of runs", runs, 2)
    check_whole_number("number of trees", trees, 1)
    plan, report = plan or default_plan(book), progress or ignore_progress
    features, outcomes = training_loans(book, plan)
    settings = {
        **plan.models.get(model, {}),
        "horizon": plan.horizon,
        "n_estimators": trees,
        "subsample": subsample,
        "early_stopping": False,
        "competing": False,  # default's trees are the same without prepayment's
    }

    def one_run(run: int) -> list[float]:
        losses: list[float] = []

        def watch(step: Progress) -> None:
            losses.extend(point.training for point in step.losses)
            report(Progress((run + step.fraction) / runs, f"Run {run + 1:,} of {runs:,}"))

        seed = int(np.random.default_rng([plan.seed, run]).integers(2**32))
        fitted = make_model(model, **{**settings, "random_state": seed})
        fitted.fit(features, outcomes, progress=watch)
        if not losses:
            raise InputError("There are no features to grow trees on. Include some columns.")
        return losses

    curves = list(earlier)
    for run in range(len(curves), runs):
        curves.append(one_run(run))
        if on_run:
            on_run(curves[-1])
    return Convergence(np.array(curves))
