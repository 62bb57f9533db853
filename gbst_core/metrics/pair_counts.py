"""Counting ordered pairs of loans in n log n."""

import numpy as np

from gbst_core.jit import kernel


def weight_later(
    time: np.ndarray, rank: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each loan, the weight of loans with a later time: those ranked below it, and all.

    A tie in rank counts a half. Ranks are whole numbers from 0.
    """
    order = np.argsort(-time, kind="stable")
    below, total = np.empty(len(time)), np.empty(len(time))
    below[order], total[order] = _sweep(
        time[order].astype(np.int64), rank[order].astype(np.int64), weight[order].astype(float)
    )
    return below, total


@kernel
def _sweep(time: np.ndarray, rank: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Visit loans from the latest time down, keeping those passed in a Fenwick tree by rank."""
    loans = len(time)
    tree, at_rank = np.zeros(loans + 1), np.zeros(loans)
    below, total = np.zeros(loans), np.zeros(loans)
    added, added_weight = 0, 0.0
    for loan in range(loans):
        while time[added] > time[loan]:
            at_rank[rank[added]] += weight[added]
            added_weight += weight[added]
            node = rank[added] + 1
            while node <= loans:
                tree[node] += weight[added]
                node += node & -node
            added += 1
        below[loan], total[loan] = at_rank[rank[loan]] / 2, added_weight
        node = rank[loan]
        while node > 0:
            below[loan] += tree[node]
            node -= node & -node
    return below, total
