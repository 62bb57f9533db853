"""Replaces each value of a text column by its risk, so that trees can split it like a number."""

import numpy as np

from gbst_core.trees.binning import Binned, bin_features
from gbst_core.trees.booster import Target

# A category's observed and expected events each start from this many.
PRIOR_EVENTS = 10.0
# With more categories, a loan's own outcome would show in its value, and noise such as a postcode
# would look predictive. Each part of the loans then takes its values from the other parts.
MAX_PLAIN_CATEGORIES = 12
_PARTS, _CROSS_FITTED_BINS = 5, 64


def order_categories(
    matrix: np.ndarray,
    binned: Binned,
    category_counts: np.ndarray,
    target: Target,
    random: np.random.Generator,
) -> tuple[Binned, dict[int, np.ndarray]]:
    """The bins with text columns in order of risk, and each such column's value per category."""
    if not category_counts.any():
        return binned, {}
    observed = target.weight * target.happened
    hazard = target.base_odds / (1 + target.base_odds)
    expected = target.weight * np.cumsum(np.append(0.0, hazard))[target.months]
    part = random.integers(_PARTS, size=len(matrix))
    codes, edges, values = binned.codes.copy(), list(binned.edges), {}
    for feature in map(int, np.flatnonzero(category_counts)):
        count, blank = int(category_counts[feature]), np.isnan(matrix[:, feature])
        category = np.where(blank, count, matrix[:, feature]).astype(np.intp)
        # (observed or expected, part, category), with blanks as the last category.
        events = np.reshape(
            [
                np.bincount(part * (count + 1) + category, each, _PARTS * (count + 1))
                for each in (observed, expected)
            ],
            (2, _PARTS, count + 1),
        )
        overall = _relative_risk(events.sum(axis=1))
        column = overall[category]
        if count > MAX_PLAIN_CATEGORIES:
            column = _relative_risk(events.sum(axis=1, keepdims=True) - events)[part, category]
        column[blank] = np.nan
        ordered = bin_features(column[:, None], target.weight, _CROSS_FITTED_BINS, threads=1)
        codes[feature], edges[feature] = ordered.codes[0], ordered.edges[0]
        values[feature] = overall[:count]
    return Binned(codes, edges), values


def encode_categories(matrix: np.ndarray, category_values: dict[int, np.ndarray]) -> np.ndarray:
    """(features, loans), with each text value replaced by its risk. Blanks stay blank."""
    columns = np.array(matrix.T, dtype=float, order="C")
    for feature, values in category_values.items():
        codes = np.nan_to_num(columns[feature], nan=len(values)).astype(np.intp)
        columns[feature] = np.append(values, np.nan)[codes]
    return columns


def _relative_risk(events: np.ndarray) -> np.ndarray:
    observed, expected = events + PRIOR_EVENTS
    return np.asarray(np.log(observed / expected))
