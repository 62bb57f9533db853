"""Fine and Gray's model of the subdistribution hazard: as a regression, and boosted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.linear.fine_gray_likelihood import Exits, FineGrayRiskSet, Tick, fit_fine_gray
from gbst_core.models.linear.subdistribution import SubdistributionModel, SubdistributionRegression
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import CAUSES, as_borrowers
from gbst_core.trees.binning import bin_features
from gbst_core.utils.jit import kernel
from gbst_core.utils.progress import Progress, ProgressCallback, nth_part, part_of
from gbst_core.utils.threads import row_blocks

# One loan in this many is held out to choose the number of rounds.
HELD_OUT = 5
PATIENCE = 30
# With fewer events nothing can be held out, and the rounds are few.
MIN_EVENTS, ROUNDS_WITH_FEW_EVENTS = 25, 20

MAX_BINS = 32
NO_SPLIT = -1


class FineGray(SubdistributionRegression):
    """One regression for each cause, with censoring weights and robust standard errors.

    `stepwise` chooses each cause's columns by AIC. `penalty` is a ridge, as in the Cox model.
    After fitting, `coef_` and `se_` have a row for each term and a column for each cause.
    """

    kind = "fine_gray"
    handles_late_entry = True

    def __init__(
        self,
        horizon: int | None = None,
        *,
        stepwise: bool = False,
        penalty: float = 0.0,
        clip_outliers: bool = False,
        max_loans: int = 1_000_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.stepwise = stepwise
        self.penalty = penalty
        self.clip_outliers = clip_outliers
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _estimate(
        self, design: np.ndarray, sets: FineGrayRiskSet, ridge: np.ndarray, tick: Tick
    ) -> tuple[np.ndarray, np.ndarray]:
        fit = fit_fine_gray(design, sets, ridge, tick)
        return fit.coefficients, fit.errors(sets.score_variance(design, design @ fit.coefficients))


@dataclass(frozen=True)
class BoostingStep:
    """A slope on one term, or a full tree in which node k has the children 2k + 1 and 2k + 2."""

    terms: np.ndarray
    thresholds: np.ndarray
    values: np.ndarray

    def predict(self, column: Callable[[int], np.ndarray], loans: int) -> np.ndarray:
        """Return the step's change in each loan's log risk. `column` gives a term's values."""
        if not len(self.thresholds):
            return np.asarray(self.values[0] * column(int(self.terms[0])))
        node = np.zeros(loans, dtype=np.int64)
        for position, term in enumerate(self.terms.tolist()):
            here = np.flatnonzero(node == position)
            right = term != NO_SPLIT and column(term)[here] > self.thresholds[position]
            node[here] = 2 * position + 1 + right
        return np.asarray(self.values[node - len(self.terms)])


class FineGrayBoost(SubdistributionModel):
    """Gradient boosting of Fine and Gray's partial likelihood.

    Each round fits a learner to the gradient by weighted least squares, and takes a share of a
    Newton step along it. With `early_stopping`, held-out training loans choose the number of
    rounds, and the model is then fitted on all of them. After fitting, `rounds_` has that number
    for each cause, and the componentwise form has `coef_`. Boosting gives no standard errors.
    """

    kind = "fine_gray_boost"
    handles_late_entry = True

    def __init__(
        self,
        horizon: int | None = None,
        *,
        learner: str = "componentwise",
        n_estimators: int = 500,
        learning_rate: float = 0.2,
        max_depth: int = 2,
        min_samples_leaf: int = 50,
        early_stopping: bool = True,
        clip_outliers: bool = False,
        max_loans: int = 100_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.learner = learner
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.early_stopping = early_stopping
        self.clip_outliers = clip_outliers
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def coef_(self) -> pd.DataFrame:
        """Log subdistribution hazard ratios per unit, (terms, causes). 0 if never chosen."""
        if any(self.trees_):
            raise AttributeError("Trees have no coefficients. Use learner='componentwise'.")
        return self.score_.table()

    def _learn(self, design: np.ndarray, exits: Exits, progress: ProgressCallback) -> None:
        self.trees_: list[list[BoostingStep]] = [[] for _ in range(self.n_causes_)]
        self.rounds_ = [0] * self.n_causes_
        for cause in range(self.n_causes_ if self.scaling_.terms else 0):
            report = nth_part(progress, cause, self.n_causes_)
            rounds = self.n_estimators
            if self.early_stopping:
                rounds = self._choose_rounds(design, exits, cause, part_of(report, 0.0, 0.5))
                report = part_of(report, 0.5, 1.0)
            for step in islice(self._boost(design, FineGrayRiskSet(exits, cause)), rounds):
                report(Progress(self.rounds_[cause] / rounds, f"Boosting for {CAUSES[cause]}"))
                self.rounds_[cause] += 1
                if self.learner == "tree":
                    self.trees_[cause].append(step)
                else:
                    self.slopes_[step.terms, cause] += step.values

    def _choose_rounds(
        self, design: np.ndarray, exits: Exits, cause: int, progress: ProgressCallback
    ) -> int:
        groups = np.arange(len(design)) if exits.groups is None else as_borrowers(exits.groups)
        happened = np.bincount(groups, exits.status == cause + 1) > 0
        if happened.sum() < MIN_EVENTS:
            return min(self.n_estimators, ROUNDS_WITH_FEW_EVENTS)
        shuffled = np.random.default_rng(self.random_state).permutation(len(happened))
        held = np.isin(groups, shuffled[np.argsort(happened[shuffled], kind="stable")][::HELD_OUT])
        columns, sets = np.ascontiguousarray(design[held].T), FineGrayRiskSet(exits[held], cause)
        log_risk = np.zeros(held.sum())
        best, best_loss = 0, sets.loss(log_risk)
        steps = self._boost(np.asfortranarray(design[~held]), FineGrayRiskSet(exits[~held], cause))
        for rounds, step in enumerate(islice(steps, self.n_estimators), 1):
            message = f"Choosing the rounds for {CAUSES[cause]}"
            progress(Progress((rounds - 1) / self.n_estimators, message))
            log_risk += step.predict(columns.__getitem__, len(log_risk))
            if (loss := sets.loss(log_risk)) < best_loss:
                best, best_loss = rounds, loss
            if rounds - best >= PATIENCE:
                break
        return best

    def _boost(self, design: np.ndarray, sets: FineGrayRiskSet) -> Iterator[BoostingStep]:
        """Yield steps for as long as they lower the loss."""
        learner = (
            TreeLearner(design, sets.weight, self.max_depth, self.min_samples_leaf)
            if self.learner == "tree"
            else ComponentwiseLearner(design, sets.weight)
        )
        log_risk = np.zeros(len(design))
        loss = sets.loss(log_risk)
        while True:
            step, fitted = learner.fit(sets.residuals(log_risk))
            score, information = sets.derivatives(fitted[:, None], log_risk)
            if np.ptp(fitted) < 1e-12 or information.item() <= 0:
                return
            size = self.learning_rate * score.item() / information.item()
            for _ in range(30):
                if (reached := sets.loss(log_risk + size * fitted)) < loss:
                    break
                size /= 2
            else:
                return
            log_risk, loss = log_risk + size * fitted, reached
            yield replace(step, values=size * step.values)

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        log_risk = super()._log_risks(matrix)
        for rows in row_blocks(len(matrix), 32_768):
            block = matrix[rows]
            column = cache(partial(self.scaling_.column, block))
            for cause, trees in enumerate(self.trees_):
                for tree in trees:
                    log_risk[rows, cause] += tree.predict(column, len(block))
        return log_risk

    def _state(self) -> dict[str, Any]:
        fields = ("terms", "thresholds", "values")
        trees = [
            {field: np.array([getattr(tree, field) for tree in trees]) for field in fields}
            for trees in self.trees_
        ]
        return super()._state() | {"rounds": self.rounds_, "trees": trees}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.rounds_ = [int(rounds) for rounds in state["rounds"]]
        self.trees_ = [self._saved_trees(**arrays) for arrays in state["trees"]]
        if not len(self.trees_) == len(self.rounds_) == self.n_causes_:
            raise ValueError("the trees do not match the causes")

    def _saved_trees(self, terms: Any, thresholds: Any, values: Any) -> list[BoostingStep]:
        if not len(terms):
            return []
        trees, splits = np.shape(terms)
        if not splits or splits & (splits + 1):
            raise ValueError("a tree is not full")
        arrays = (
            saved_array(terms, (trees, splits), NO_SPLIT, len(self.scaling_.terms) - 1).astype(
                np.int64
            ),
            saved_array(thresholds, (trees, splits)),
            saved_array(values, (trees, splits + 1)),
        )
        return [BoostingStep(*tree) for tree in zip(*arrays, strict=True)]


class ComponentwiseLearner:
    """A straight line in the one term that fits best."""

    def __init__(self, design: np.ndarray, weight: np.ndarray) -> None:
        self.design, self.weight = design, weight
        squares = np.array([weight @ (x - np.average(x, weights=weight)) ** 2 for x in design.T])
        self.squares = np.where(squares > 1e-12 * weight.sum(), squares, np.inf)

    def fit(self, residuals: np.ndarray) -> tuple[BoostingStep, np.ndarray]:
        """Return the step and its fitted values. The residuals add up to 0."""
        products = (self.weight * residuals) @ self.design
        term = int(np.argmax(products**2 / self.squares))
        slope = products[term] / self.squares[term]
        return BoostingStep(np.array([term]), np.empty(0), np.array([slope])), slope * self.design[
            :, term
        ]


class TreeLearner:
    """A regression tree on binned terms, with at least `min_leaf` loans in a leaf."""

    def __init__(self, design: np.ndarray, weight: np.ndarray, depth: int, min_leaf: int) -> None:
        self.binned = bin_features(design, weight, MAX_BINS, 1)
        self.weight, self.depth = np.array(weight), depth
        self.min_weight = (min_leaf - 0.5) * weight.mean()

    def fit(self, residuals: np.ndarray) -> tuple[BoostingStep, np.ndarray]:
        """Return the step and its fitted values."""
        codes, weighted = self.binned.codes, self.weight * residuals
        loans = np.arange(len(residuals))
        node = np.zeros(len(loans), dtype=np.int64)
        terms, thresholds = [], []
        for level in range(self.depth):
            sums = np.zeros((len(codes), 2**level, MAX_BINS + 2, 2))
            _fill_histograms(codes, node, weighted, self.weight, sums)
            term, last_bin = self._best_splits(sums)
            terms += term.tolist()
            thresholds += [
                0.0 if split == NO_SPLIT else self.binned.edges[split][last - 1]
                for split, last in zip(term, last_bin, strict=True)
            ]
            node = 2 * node + ((term[node] >= 0) & (codes[term[node], loans] > last_bin[node]))
        total, size = (np.bincount(node, part, 2**self.depth) for part in (weighted, self.weight))
        values = total / np.where(size > 0, size, 1.0)
        return BoostingStep(np.array(terms), np.array(thresholds), values), values[node]

    def _best_splits(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's term, and the last bin that goes left."""
        left = sums.swapaxes(0, 1).cumsum(axis=2)
        right = left[:, :, -1:] - left
        gain = sum(
            side[..., 0] ** 2 / np.maximum(side[..., 1], self.min_weight) for side in (left, right)
        )
        allowed = np.minimum(left[..., 1], right[..., 1]) >= self.min_weight
        gains = np.where(allowed, gain, -1.0).reshape(len(left), -1)
        term, last_bin = np.divmod(gains.argmax(axis=1), left.shape[2])
        return np.where(gains.max(axis=1) > 0, term, NO_SPLIT), last_bin


@kernel
def _fill_histograms(
    codes: np.ndarray, node: np.ndarray, weighted: np.ndarray, weight: np.ndarray, sums: np.ndarray
) -> None:
    for term in range(len(codes)):
        for loan in range(len(node)):
            place, code = np.uint64(node[loan]), codes[term, loan]
            sums[term, place, code, 0] += weighted[loan]
            sums[term, place, code, 1] += weight[loan]
