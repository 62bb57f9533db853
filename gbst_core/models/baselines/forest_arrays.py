"""A survival forest as flat arrays, which can be saved and can predict without its library."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbst_core.jit import kernel
from gbst_core.models.checks import saved_array
from gbst_core.threads import map_threads, row_blocks

LEAF = -1


@dataclass(frozen=True)
class ForestArrays:
    """The nodes of all trees, each tree's after the one before."""

    roots: np.ndarray
    column: np.ndarray  # LEAF in a leaf
    threshold: np.ndarray
    blank_goes_left: np.ndarray
    left: np.ndarray  # in a leaf, its row of `survival`
    right: np.ndarray
    survival: np.ndarray  # (leaves, months)

    @classmethod
    def from_trees(cls, trees: list[Any], times: np.ndarray, horizon: int) -> "ForestArrays":
        """From scikit-learn trees whose nodes hold (hazard, survival) at each of `times`."""
        step = np.searchsorted(times, np.arange(1, horizon + 1), side="right")
        parts = []
        nodes = leaves = 0
        for tree in trees:
            is_leaf = tree.children_left < 0
            survival = np.column_stack([np.ones(is_leaf.sum()), tree.value[is_leaf, :, 1]])
            parts.append(
                (
                    np.array([nodes]),
                    np.where(is_leaf, LEAF, tree.feature),
                    tree.threshold,
                    tree.missing_go_to_left.astype(bool),
                    np.where(is_leaf, leaves + is_leaf.cumsum() - 1, nodes + tree.children_left),
                    nodes + tree.children_right,
                    survival[:, step].astype(np.float32),
                )
            )
            nodes, leaves = nodes + len(is_leaf), leaves + len(survival)
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def unbinned(self, edges: list[np.ndarray]) -> "ForestArrays":
        """Trees grown on bin codes, with their thresholds in the columns' own units."""
        threshold = np.zeros(len(self.column))
        for column, own in enumerate(edges):
            nodes = self.column == column
            threshold[nodes] = own[np.minimum(self.threshold[nodes], len(own)).astype(int) - 1]
        return replace(self, threshold=threshold)

    def check(self, columns: int, horizon: int) -> None:
        """Raise ValueError unless every walk stays inside the arrays: the kernel does not look."""
        nodes = np.arange(len(self.column))
        links = (self.column, self.left, self.right)
        if any(
            array.shape != nodes.shape for array in (*links, self.threshold, self.blank_goes_left)
        ):
            raise ValueError("node arrays differ in length")
        saved_array(self.survival, (len(self.survival), horizon), 0, 1)
        is_leaf = self.column == LEAF
        children = np.stack([self.left, self.right])[:, ~is_leaf]
        if not (
            all(array.dtype.kind == "i" for array in (*links, self.roots))
            and self.roots.ndim == 1
            and len(self.roots)
            and np.isin(self.roots, nodes).all()
            and ((self.column >= LEAF) & (self.column < columns)).all()
            and ((children > nodes[~is_leaf]) & (children < len(nodes))).all()
            and np.isin(self.left[is_leaf], np.arange(len(self.survival))).all()
        ):
            raise ValueError("a node points outside the forest")

    def predict_survival(self, matrix: np.ndarray, threads: int) -> np.ndarray:
        """The trees' average Kaplan-Meier curve, (loans, months), in no more memory than that."""
        total = np.zeros((len(matrix), self.survival.shape[1]))
        arrays = vars(self).values()
        map_threads(
            lambda rows: _add_leaves(matrix[rows], total[rows], *arrays),
            row_blocks(len(matrix), 2048),
            threads,
        )
        total /= len(self.roots)
        return total


@kernel
def _add_leaves(
    matrix: np.ndarray,
    total: np.ndarray,
    roots: np.ndarray,
    column: np.ndarray,
    threshold: np.ndarray,
    blank_goes_left: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    survival: np.ndarray,
) -> None:
    for root in roots:
        for loan in range(len(matrix)):
            node = root
            while column[node] != LEAF:
                value = matrix[loan, column[node]]
                goes_left = blank_goes_left[node] if np.isnan(value) else value <= threshold[node]
                node = left[node] if goes_left else right[node]
            for month in range(total.shape[1]):
                total[loan, month] += survival[left[node], month]
