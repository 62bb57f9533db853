"""Logistic regression of default within the horizon, fitted by scikit-learn."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gbst_core.models.classifiers.base import HorizonClassifier, HorizonLabels
from gbst_core.models.holdout import folds, sample_rows
from gbst_core.models.linear.design import LinearScore, learn_terms, row_limit, scaled_design
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import CAUSES
from gbst_core.utils.progress import Progress, ProgressCallback, nth_part

PENALTIES = (1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.1)
DEFAULT_PENALTY = 10.0


class Logistic(HorizonClassifier):
    """One logistic regression for each cause, with a ridge of ½·penalty·β².

    `penalty=None` chooses it by cross-validation. After fitting, `penalty_` has each cause's, and
    `coef_` the log odds ratios per unit of each column.
    """

    kind = "logistic"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        penalty: float | None = None,
        max_loans: int = 200_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.penalty = penalty
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def coef_(self) -> pd.DataFrame:
        """Log odds ratios per unit of each column, (terms, causes)."""
        return self.score_.table()

    def _fit_labels(
        self, matrix: np.ndarray, labels: list[HorizonLabels], progress: ProgressCallback
    ) -> None:
        terms, causes = learn_terms(matrix, self.schema_), self.n_causes_
        limit = row_limit(self.max_loans, terms)
        sample = sample_rows(len(matrix), limit, self.random_state, self.notes_)
        sampled = np.zeros(len(matrix), dtype=bool)
        sampled[sample] = True
        design, scaling = scaled_design(terms, matrix[sample], labels[0].weight[sample])
        slopes = np.zeros((len(terms), causes))
        self.shift_, self.penalty_ = np.zeros(causes), np.zeros(causes)
        for cause, target in enumerate(labels):
            kept = sampled[target.rows]
            probability = target.probability[kept]
            if not terms or (probability == 1).all() or not (probability == 1).any():
                continue
            average = max(self.average_[cause, -1], 1e-9)
            at_horizon = np.log(average / (1 - average))
            # The library takes no offset. Weighting the loans without the event by it moves the
            # odds of a short loan just as far.
            offset = target.start[kept] - at_horizon
            weights = target.weight[kept] * np.array(
                [(1 - probability) * np.exp(offset), probability]
            )
            data = (design[target.rows[sample]], weights)
            step = nth_part(progress, cause, causes)
            with threadpool_limits(1, user_api="blas"):
                self.penalty_[cause] = self.penalty or self._choose_penalty(
                    *data, CAUSES[cause], step
                )
                step(Progress(0.9, f"Fitting the {CAUSES[cause]} regression"))
                fitted = next(_path(*data, [self.penalty_[cause]]))
            slopes[:, cause] = fitted.coef_[0]
            self.shift_[cause] = fitted.intercept_[0] - at_horizon
        self.score_ = scaling.score(slopes)

    def _choose_penalty(
        self,
        design: np.ndarray,
        weights: np.ndarray,
        cause: str,
        progress: ProgressCallback,
    ) -> float:
        if not (masks := folds(weights[0] == 0, self.random_state)):
            self.notes_.append(f"Too few loans to choose the {cause} penalty.")
            return DEFAULT_PENALTY
        losses = np.zeros(len(PENALTIES))
        for fold, held in enumerate(masks):
            path = _path(design[~held], weights[:, ~held], PENALTIES)
            for position, fitted in enumerate(path):
                fraction = (fold + position / len(PENALTIES)) / len(masks)
                progress(Progress(0.9 * fraction, f"Choosing the {cause} penalty"))
                margin = (design @ fitted.coef_[0] + fitted.intercept_[0])[held]
                losses[position] += (weights[:, held] * np.logaddexp(0, [margin, -margin])).sum()
        return PENALTIES[int(losses.argmin())]

    def _log_odds_ratios(self, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(self.score_.of(matrix) + self.shift_)

    def _state(self) -> dict[str, Any]:
        arrays = {"average": self.average_, "shift": self.shift_, "penalty": self.penalty_}
        return self.score_.state() | arrays

    def _restore(self, state: dict[str, Any]) -> None:
        causes = self.n_causes_
        self.score_ = LinearScore.restore(state, self.n_features_in_, causes)
        self.average_ = saved_array(state["average"], (causes, self.horizon_), 0, 1 - 1e-9)
        self.shift_ = saved_array(state["shift"], (causes,))
        self.penalty_ = saved_array(state["penalty"], (causes,), low=0)


def _path(design: np.ndarray, weights: np.ndarray, penalties: Sequence[float]) -> Iterator[Any]:
    """Yield the regression at each penalty in turn, each starting from the one before.

    `weights` is (2, loans): without the event, and with it. A censored loan has some of both.
    """
    from scipy.linalg import LinAlgWarning
    from sklearn.linear_model import LogisticRegression

    loans, happened = np.nonzero(weights.T)
    design, weight = design[loans], weights[happened, loans]
    regression = LogisticRegression(solver="newton-cholesky", warm_start=True, tol=1e-6)
    for penalty in penalties:
        with warnings.catch_warnings():
            # It says that it has gone over to its other solver.
            warnings.simplefilter("ignore", LinAlgWarning)
            regression.set_params(C=1 / penalty).fit(design, happened, sample_weight=weight)
        yield regression
