"""Orders the values of a text column by risk, so that trees can split it like a number."""

import numpy as np

from gbst_core.trees.binning import Binned, bin_features
from gbst_core.trees.booster import Target

# Bounds on the prior's weight, in events.
_WEAKEST_PRIOR, _STRONGEST_PRIOR = 1.0, 1e4


def order_categories(
    matrix: np.ndarray, binned: Binned, category_counts: np.ndarray, target: Target
) -> tuple[Binned, dict[int, np.ndarray]]:
    """The bins with text columns in order of risk, and each such column's value per category."""
    if not category_counts.any():
        return binned, {}
    observed = target.weight * target.happened
    hazard = target.base_odds / (1 + target.base_odds)
    expected = target.weight * np.cumsum(np.append(0.0, hazard))[target.months]
    codes, edges, values = binned.codes.copy(), list(binned.edges), {}
    for feature in map(int, np.flatnonzero(category_counts)):
        count = int(category_counts[feature])
        category = np.nan_to_num(matrix[:, feature], nan=count).astype(np.intp)
        values[feature] = relative_risks(
            np.bincount(category, observed, count + 1)[:count],
            np.bincount(category, expected, count + 1)[:count],
        )
        seen = np.bincount(category, minlength=count + 1) > 0
        table = np.where(seen, np.append(values[feature], np.nan), np.nan)
        ordered = bin_features(table[:, None], np.ones(count + 1), count, threads=1)
        codes[feature], edges[feature] = ordered.codes[0, category], ordered.edges[0]
    return Binned(codes, edges), values


def relative_risks(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Log of observed over expected events, shrunk to 0 by empirical Bayes.

    The prior is a gamma whose variance is what the categories differ by beyond Poisson noise.
    """
    seen = expected > 0
    excess = ((observed - expected)[seen] ** 2 / expected[seen]).sum() - (seen.sum() - 1)
    prior = _STRONGEST_PRIOR
    if excess > 0 and seen.any():
        prior = (expected.sum() - (expected**2).sum() / expected.sum()) / excess
    prior = min(max(prior, _WEAKEST_PRIOR), _STRONGEST_PRIOR)
    return np.asarray(np.log((observed + prior) / (expected + prior)))
