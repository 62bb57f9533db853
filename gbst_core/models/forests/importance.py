"""A forest's errors, and how near the root it uses each column."""

from contextlib import suppress

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics import concordance, integrated_brier
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.layout import NO_SPLIT

ERRORS = ("error", "integrated_brier")


def prediction_errors(outcomes: Outcomes, cif: np.ndarray) -> np.ndarray:
    """(causes, 2): 1 less the C-index, and the integrated Brier score. NaN where undefined."""
    errors = np.full((cif.shape[1], len(ERRORS)), np.nan)
    for row, cause, curves in zip(errors, CAUSES, cif.swapaxes(0, 1), strict=False):
        with suppress(InputError):
            row[0] = 1 - concordance(outcomes, curves[:, -1], cif.shape[2], cause=cause)
        with suppress(InputError):
            row[1] = integrated_brier(outcomes, curves, cause)
    return errors


def minimal_depth(forest: Ensemble, n_features: int) -> np.ndarray:
    """The mean depth of each column's first split. The root is 0, and a tree that never uses the
    column counts the depth of its deepest leaf."""
    tree_of = np.repeat(np.arange(len(forest)), forest.sizes)
    first, heights = np.full((len(forest), n_features), np.inf), np.zeros((len(forest), 1))
    level, depth = forest.roots, 0
    while len(level := level[forest.left[level] != NO_SPLIT]):
        trees = tree_of[level]
        np.minimum.at(first, (trees, forest.feature[level]), depth)
        heights[trees] = depth = depth + 1
        left = forest.roots[trees] + forest.left[level]
        level = np.union1d(left, left + 1)
    return np.asarray(np.minimum(first, heights).mean(axis=0))
