"""The weak learners of boosting. Each fits the residuals by weighted least squares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbst_core.jit import kernel
from gbst_core.trees.binning import bin_features

MAX_BINS = 32
NO_SPLIT = -1


@dataclass(frozen=True)
class Step:
    """A slope on one term, or a full tree in which node k has the children 2k + 1 and 2k + 2."""

    terms: np.ndarray
    thresholds: np.ndarray
    values: np.ndarray

    def predict(self, column: Callable[[int], np.ndarray], loans: int) -> np.ndarray:
        if not len(self.thresholds):
            return np.asarray(self.values[0] * column(int(self.terms[0])))
        node = np.zeros(loans, dtype=np.int64)
        for position, term in enumerate(self.terms.tolist()):
            here = np.flatnonzero(node == position)
            right = term != NO_SPLIT and column(term)[here] > self.thresholds[position]
            node[here] = 2 * position + 1 + right
        return np.asarray(self.values[node - len(self.terms)])


class Componentwise:
    """A straight line in the one term that fits best."""

    def __init__(self, design: np.ndarray, weight: np.ndarray) -> None:
        self.design, self.weight = design, weight
        squares = np.array([weight @ (x - np.average(x, weights=weight)) ** 2 for x in design.T])
        self.squares = np.where(squares > 1e-12 * weight.sum(), squares, np.inf)

    def fit(self, residuals: np.ndarray) -> tuple[Step, np.ndarray]:
        """The step and its fitted values. The residuals add up to 0."""
        products = (self.weight * residuals) @ self.design
        term = int(np.argmax(products**2 / self.squares))
        slope = products[term] / self.squares[term]
        return Step(np.array([term]), np.empty(0), np.array([slope])), slope * self.design[:, term]


class Trees:
    """A regression tree on binned terms, with at least `min_leaf` loans in a leaf."""

    def __init__(self, design: np.ndarray, weight: np.ndarray, depth: int, min_leaf: int) -> None:
        self.binned = bin_features(design, weight, MAX_BINS, 1)
        self.weight, self.depth = np.array(weight), depth
        self.least = (min_leaf - 0.5) * weight.mean()

    def fit(self, residuals: np.ndarray) -> tuple[Step, np.ndarray]:
        codes, weighted = self.binned.codes, self.weight * residuals
        loans = np.arange(len(residuals))
        node = np.zeros(len(loans), dtype=np.int64)
        terms, thresholds = [], []
        for level in range(self.depth):
            sums = np.zeros((len(codes), 2**level, MAX_BINS + 2, 2))
            _add_up(codes, node, weighted, self.weight, sums)
            term, last_bin = self._best_splits(sums)
            terms += term.tolist()
            thresholds += [
                0.0 if split == NO_SPLIT else self.binned.edges[split][last - 1]
                for split, last in zip(term, last_bin, strict=True)
            ]
            node = 2 * node + ((term[node] >= 0) & (codes[term[node], loans] > last_bin[node]))
        total, size = (np.bincount(node, part, 2**self.depth) for part in (weighted, self.weight))
        values = total / np.where(size > 0, size, 1.0)
        return Step(np.array(terms), np.array(thresholds), values), values[node]

    def _best_splits(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's term, and the last bin that goes left."""
        left = sums.swapaxes(0, 1).cumsum(axis=2)
        right = left[:, :, -1:] - left
        gain = sum(
            side[..., 0] ** 2 / np.maximum(side[..., 1], self.least) for side in (left, right)
        )
        allowed = np.minimum(left[..., 1], right[..., 1]) >= self.least
        gains = np.where(allowed, gain, -1.0).reshape(len(left), -1)
        term, last_bin = np.divmod(gains.argmax(axis=1), left.shape[2])
        return np.where(gains.max(axis=1) > 0, term, NO_SPLIT), last_bin


@kernel
def _add_up(
    codes: np.ndarray, node: np.ndarray, weighted: np.ndarray, weight: np.ndarray, sums: np.ndarray
) -> None:
    for term in range(len(codes)):
        for loan in range(len(node)):
            place, code = np.uint64(node[loan]), codes[term, loan]
            sums[term, place, code, 0] += weighted[loan]
            sums[term, place, code, 1] += weight[loan]
