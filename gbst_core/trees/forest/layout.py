"""What the forest kernels are given. Arrays over months have a slot 0, for "before month 1"."""

from typing import NamedTuple

import numpy as np

# Room for any uint8 code.
SLOTS = 256


class Columns(NamedTuple):
    codes: np.ndarray  # (features, loans) uint8 bins; 0 is blank
    categories: np.ndarray  # (text features, loans) uint8 codes in no order, blanks among them
    category_row: np.ndarray  # (features,) the row in `categories`, or -1


class RiskSet(NamedTuple):
    """A loan counts 1 through `months`, and `lingering * followed[t]` in each later month t."""

    months: np.ndarray  # (loans,)
    happened: np.ndarray  # (loans,) whether the last of those months had the event
    lingering: np.ndarray  # (loans,) 0 except under Gray's rule, after the other cause
    followed: np.ndarray  # (horizon + 1,) the chance of not being censored before the month


class Histories(NamedTuple):
    """Months at risk of each cause and whether it happened, both (causes, loans)."""

    months: np.ndarray
    happened: np.ndarray


class Rule(NamedTuple):
    by_p_value: bool  # maximally selected rank statistics, or else the largest statistic
    max_features: int
    min_leaf: int
    n_cuts: int = SLOTS  # random cuts tried in a column, if not `by_p_value`
    alpha: float = 1.0
    min_share: float = 0.0


class Tree(NamedTuple):
    """Nodes as `Ensemble` has them, but with bins up to `cut` going left."""

    left: np.ndarray
    feature: np.ndarray
    cut: np.ndarray
    missing_left: np.ndarray
    cover: np.ndarray
    gain: np.ndarray
    value: np.ndarray  # (nodes, causes * horizon)
