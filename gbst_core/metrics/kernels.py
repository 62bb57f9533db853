"""Compiled counts of ordered pairs of loans in n log n, for the C-index and its bootstrap."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gbst_core.metrics.inputs import as_horizon, as_loans, as_risks, event_code
from gbst_core.metrics.pairs import comparable_pairs
from gbst_core.utils.jit import kernel

_RESAMPLES_AT_ONCE = 50


def bootstrap_concordance(
    y: Any, risks: Sequence[Any], horizon: int, cause: str, resamples: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each model's Harrell's C-index, and its replicates on shared resamples of the loans.

    The replicates have the shape (models, resamples), and are NaN where a resample has no pair.
    Only loans that were seen are drawn, each with its weights. A borrower is drawn whole.
    """
    outcomes, horizon = as_loans(y), as_horizon(horizon)
    seen = outcomes.seen
    groups = outcomes[seen].groups
    pair_sets = comparable_pairs(outcomes[seen], horizon, "harrell", event_code(cause))
    sweeps = []
    for risk in risks:
        values = as_risks(risk, len(outcomes))[seen]
        for loan, time, as_case, as_control in pair_sets:
            order = np.argsort(values[loan])
            ends = np.append(np.flatnonzero(np.diff(values[loan[order]])) + 1, len(order))
            event_month = np.where(as_case > 0, time // 2, 0)
            # The last month whose events the loan is known to have outlasted.
            outlasts = np.minimum((time - 1) // 2, horizon)
            drawn = loan if groups is None else groups[loan]
            columns = drawn, event_month, outlasts, as_case, as_control
            sweeps.append((ends, *(column[order] for column in columns)))
    rounding = sum(rows.rounding for rows in pair_sets)

    def measure(counts: np.ndarray) -> np.ndarray:
        sums = np.array([_count_pairs(*sweep, counts, horizon) for sweep in sweeps])
        agreeing, pairs = sums.reshape(len(risks), len(pair_sets), 2, -1).sum(axis=1).swapaxes(0, 1)
        return np.asarray(agreeing / np.where(pairs > rounding, pairs, np.nan))

    loans = outcomes.count(seen)
    whole = measure(np.ones((loans, 1), dtype=np.uint8))[:, 0]
    return whole, np.hstack([*map(measure, resample_counts(loans, resamples, seed))])


def resample_counts(loans: int, resamples: int, seed: int) -> Iterator[np.ndarray]:
    """Yield how often each loan is drawn with replacement, in blocks of (loans, resamples)."""
    random = np.random.default_rng(seed)
    for drawn in range(0, resamples, _RESAMPLES_AT_ONCE):
        counts = np.empty((min(_RESAMPLES_AT_ONCE, resamples - drawn), loans), dtype=np.uint8)
        for row in counts:
            row[:] = np.bincount(random.integers(loans, size=loans), minlength=loans)
        yield np.ascontiguousarray(counts.T)


def weight_later(
    time: np.ndarray, rank: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each loan, the weight of loans with a later time: those ranked below it, and all.

    A tie in rank counts a half. Ranks are whole numbers from 0.
    """
    order = np.argsort(-time, kind="stable")
    below, total = np.empty(len(time)), np.empty(len(time))
    below[order], total[order] = _sweep(
        time[order].astype(np.int64), rank[order].astype(np.int64), weight[order].astype(float)
    )
    return below, total


@kernel
def _count_pairs(
    ends: np.ndarray,
    loans: np.ndarray,
    event_month: np.ndarray,
    outlasts: np.ndarray,
    as_case: np.ndarray,
    as_control: np.ndarray,
    counts: np.ndarray,
    horizon: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Visit loans from the safest up, keeping those passed in a Fenwick tree by months outlasted.

    Cases are counted before and after their group of tied risks is added, so a tie counts a half,
    and both the agreeing pairs and all pairs come out doubled.
    """
    resamples = counts.shape[1]
    tree, cases = np.zeros((horizon + 1, resamples)), np.zeros((horizon + 1, resamples))
    agreeing, pairs = np.zeros(resamples), np.zeros(resamples)
    start = 0
    for end in ends:
        for step in range(3):
            for position in range(start, end):
                loan = loans[position]
                if step == 1:
                    node, weight = outlasts[position], as_control[position]
                    while node > 0:
                        for resample in range(resamples):
                            tree[node, resample] += weight * counts[loan, resample]
                        node -= node & -node
                elif event_month[position]:
                    node, weight = event_month[position], as_case[position]
                    for resample in range(resamples):
                        cases[node, resample] += weight * counts[loan, resample]
                    while node <= horizon:
                        for resample in range(resamples):
                            drawn = weight * counts[loan, resample]
                            agreeing[resample] += drawn * tree[node, resample]
                        node += node & -node
        start = end
    for month in range(1, horizon + 1):
        node = month
        while node <= horizon:
            for resample in range(resamples):
                pairs[resample] += cases[month, resample] * tree[node, resample]
            node += node & -node
    return agreeing, pairs


@kernel
def _sweep(time: np.ndarray, rank: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Visit loans from the latest time down, keeping those passed in a Fenwick tree by rank."""
    loans = len(time)
    ranks = rank.max() + 1 if loans else 0
    tree, at_rank = np.zeros(ranks + 1), np.zeros(ranks)
    below, total = np.zeros(loans), np.zeros(loans)
    added, added_weight = 0, 0.0
    for loan in range(loans):
        while time[added] > time[loan]:
            at_rank[rank[added]] += weight[added]
            added_weight += weight[added]
            node = rank[added] + 1
            while node <= ranks:
                tree[node] += weight[added]
                node += node & -node
            added += 1
        below[loan], total[loan] = at_rank[rank[loan]] / 2, added_weight
        node = rank[loan]
        while node > 0:
            below[loan] += tree[node]
            node -= node & -node
    return below, total
