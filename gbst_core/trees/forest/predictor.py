"""The sum of a forest's leaves.

`Ensemble.sum_leaves` walks every loan to a tree's full depth, which suits shallow trees. A forest's
are deep and uneven, so here each node divides its loans between its children.
"""

import numpy as np

from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.intrinsics import get, put
from gbst_core.trees.layout import NO_SPLIT
from gbst_core.utils.jit import bare_kernel


def sum_leaves(
    forest: Ensemble, columns: np.ndarray, first: int = 0, skipped: np.ndarray | None = None
) -> np.ndarray:
    """Return the sum of each loan's leaves, (loans, outputs), from `columns` (features, loans).

    Outputs before `first` stay 0. `skipped` (trees, loans) marks the trees that do not count for a
    loan.
    """
    sums = np.zeros((columns.shape[1], forest.value.shape[1]))
    _add_leaves(
        np.ascontiguousarray(columns, float),
        np.zeros((0, 0), np.uint8) if skipped is None else np.ascontiguousarray(skipped, np.uint8),
        forest.roots,
        np.ascontiguousarray(forest.left, np.int32),
        np.ascontiguousarray(forest.feature, np.int32),
        np.ascontiguousarray(forest.threshold, float),
        np.ascontiguousarray(forest.missing_left, bool).view(np.uint8),
        np.ascontiguousarray(forest.value, np.float32),
        first,
        np.empty(len(sums), np.uint32),
        np.empty(len(sums), np.uint32),
        np.empty((forest.sizes.max(), 2), np.int64),
        sums,
    )
    return sums


@bare_kernel
def _add_leaves(
    columns: np.ndarray,
    skipped: np.ndarray,
    roots: np.ndarray,
    left: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    missing_left: np.ndarray,
    value: np.ndarray,
    first: int,
    order: np.ndarray,
    spare: np.ndarray,
    span: np.ndarray,
    sums: np.ndarray,
) -> None:
    """A node's loans are `order[span[node, 0] : span[node, 1]]`. Parents precede their children."""
    for tree, root in enumerate(roots):
        nodes = (roots[tree + 1] if tree + 1 < len(roots) else len(left)) - root
        for node in range(nodes):
            span[node, 0] = span[node, 1] = 0
        for loan in range(len(sums)):
            order[span[0, 1]] = loan
            span[0, 1] += not (len(skipped) and skipped[tree, loan])
        for node in range(nodes):
            begin, end, child = span[node, 0], span[node, 1], left[root + node]
            if child == NO_SPLIT:
                leaf = value[root + node, first:]
                for loan in order[begin:end]:
                    total = sums[loan, first:]
                    for output in range(len(leaf)):
                        total[output] += leaf[output]
                continue
            column, cut = columns[feature[root + node]], threshold[root + node]
            blank = -np.inf if missing_left[root + node] else np.inf
            on_left, on_right = begin, 0
            for position in range(begin, end):
                put(spare, position, get(order, position))
            for position in range(begin, end):
                loan = get(spare, position)
                number = get(column, loan)
                goes_right = (blank if np.isnan(number) else number) > cut
                put(order, on_left, loan)
                put(order, end - 1 - on_right, loan)
                on_left += not goes_right
                on_right += goes_right
            span[child, 0], span[child, 1] = begin, on_left
            span[child + 1, 0], span[child + 1, 1] = on_left, end
