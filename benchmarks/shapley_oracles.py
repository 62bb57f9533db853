"""Shapley values of a fitted GBST by other means: shap's TreeExplainer, and brute force."""

from math import comb
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.hazards import accumulate
from gbst_core.trees.ensemble import Ensemble


def tree_explainer(trees: Ensemble) -> Any:
    import shap

    described = []
    for root, size in zip(trees.roots, trees.sizes, strict=True):
        nodes = slice(root, root + size)
        left = trees.left[nodes]
        right = np.where(left < 0, -1, left + 1)
        described.append(
            {
                "children_left": left,
                "children_right": right,
                "children_default": np.where(trees.missing_left[nodes], left, right),
                "features": np.where(left < 0, -2, trees.feature[nodes]),
                "thresholds": trees.threshold[nodes].astype(float),
                "values": trees.value[nodes].astype(float),
                "node_sample_weight": trees.cover[nodes].astype(float),
            }
        )
    return shap.TreeExplainer({"trees": described, "input_dtype": np.float64})


def brute_force(model: Any, X: pd.DataFrame, start: Any = None) -> np.ndarray:
    """(loans, columns, causes, months), from the curves of every coalition of columns.

    A split on a column outside the coalition sends the loan both ways, in the training shares.
    The economy is one more player, if the model follows it.
    """
    n = model.n_features_in_
    has = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)
    inputs = model.inputs_.apply(model.schema_.transform(X))
    chances = np.empty((2**n, len(X), model.n_causes_, model.horizon_))
    for at, cause in enumerate(model.causes_):
        trees, columns = cause.trees, cause.encode(inputs)
        score = np.zeros((2**n, len(X), trees.value.shape[1]))
        waiting = [(root, root, np.ones((2**n, len(X)))) for root in trees.roots]
        while waiting:
            root, node, reach = waiting.pop()
            if trees.left[node] < 0:
                score += reach[:, :, None] * trees.value[node]
                continue
            left, number = root + trees.left[node], columns[trees.feature[node]]
            goes = np.where(
                np.isnan(number), trees.missing_left[node], number <= trees.threshold[node]
            )
            known = has[:, model.inputs_.source[trees.feature[node]], None]
            share = np.where(known, goes, trees.cover[left] / trees.cover[node])
            waiting += [(root, left, reach * share), (root, left + 1, reach * (1 - share))]
        odds = cause.base_odds * np.exp(score[:, :, cause.band])
        chances[:, :, at] = odds / (1 + odds)
    if model.economy_ and model.economy_.effects:
        moved = [model.follow_economy(each.copy(), X, start) for each in chances]
        chances = np.concatenate([chances, moved])
    flat = chances.reshape(-1, *chances.shape[2:])
    accumulate(flat, np.full(len(flat), np.inf), True)
    return shapley_of(flat.reshape(chances.shape))


def shapley_of(worth: np.ndarray) -> np.ndarray:
    """`worth[coalition]` has loans first. A coalition is a number with a bit for each player."""
    n = len(worth).bit_length() - 1
    values = np.zeros((n, *worth.shape[1:]))
    for player in range(n):
        for coalition in range(2**n):
            if not coalition >> player & 1:
                gain = worth[coalition | 1 << player] - worth[coalition]
                values[player] += gain / (n * comb(n - 1, coalition.bit_count()))
    return values.swapaxes(0, 1)
