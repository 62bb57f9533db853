"""How many of the book's loans each row stands for, and samples and quantiles that follow it.

A figure that describes only a model's predictions takes `sampling_weights`, and every loan. One
that judges decisions, or stands beside an observed rate, takes `granted_weights`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gbst_core.metrics.censoring import life_table
from gbst_core.outcomes import Outcomes, as_outcomes

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

_BANDS = 10
_PRIOR_LOANS = 20  # so that one exit among a band's first few loans does not empty it
_MIN_SURVIVAL = 0.05  # so that no loan stands for more than twenty


def sampling_weights(book: Portfolio, rows: Any = slice(None)) -> np.ndarray | None:
    """Return the sampling weights of these rows, or None if they are all the same."""
    if book.outcomes is None or "weight" not in book.outcomes:
        return None
    return unless_equal(book.outcomes["weight"].to_numpy(float)[rows])


def unless_equal(weights: np.ndarray) -> np.ndarray | None:
    """Return the weights with a mean of 1, or None if they are all the same."""
    return weights / weights.mean() if len(weights) and np.ptp(weights) > 0 else None


def observed_rows(book: Portfolio, rows: np.ndarray) -> np.ndarray:
    """Return those of `rows` that a model could learn from."""
    return rows if book.outcomes is None else rows[as_outcomes(book.outcomes).seen[rows]]


def granted_weights(outcomes: Outcomes, risk: np.ndarray) -> np.ndarray:
    """Return how many of the loans granted each row stands for, with a mean of 1 if observed.

    A loan that was never observed has no weight. One that entered late also stands for those of its
    tenth of `risk` that had ended by then. That share is observed, not predicted, so that the model
    under test has no say in it beyond its ranking.
    """
    seen = outcomes.seen
    weights = np.zeros(len(outcomes))
    if not seen.any():
        return weights
    loans, risk = outcomes[seen], risk[seen]
    sampling = unless_equal(loans.weight)
    granted = np.ones(len(loans)) if sampling is None else sampling.copy()
    if months := int(loans.entry.max()):
        whole = life_table(loans, months)
        usual = whole.events.sum(axis=0) / (whole.at_risk + 1)
        bands = np.searchsorted(quantiles(risk, np.arange(1, _BANDS) / _BANDS, sampling), risk)
        for rows in (bands == band for band in np.unique(bands)):
            table = life_table(loans[rows], months)
            ended = table.events.sum(axis=0) + _PRIOR_LOANS * usual
            survival = np.cumprod(np.r_[1, 1 - ended / (table.at_risk + _PRIOR_LOANS)])
            granted[rows] /= np.maximum(survival[loans.entry[rows]], _MIN_SURVIVAL)
    weights[seen] = granted / granted.mean()
    return weights


def effective_size(weights: np.ndarray) -> float:
    """Return Kish's number of equal loans that would give a mean as precise."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def quantiles(
    values: np.ndarray, shares: Any, weights: np.ndarray | None, method: Any = "linear"
) -> np.ndarray:
    """Return the values at these shares of the total weight. Without weights, by `method`."""
    if weights is None:
        return np.asarray(np.quantile(values, shares, method=method))
    order = np.argsort(values, kind="stable")
    return np.asarray(values[order[positions_at(weights[order], shares)]])


def positions_at(weights: np.ndarray, shares: Any) -> np.ndarray:
    """Return the first positions by which the weights add up to these shares of their total."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, np.asarray(shares) * cumulative[-1] * (1 - 1e-12))


def sample_rows(
    rows: np.ndarray, size: int, seed: int = 0, weights: np.ndarray | None = None
) -> np.ndarray:
    """Draw at most `size` of `rows` at random, and return them in ascending order.

    With `weights`, one for each of `rows`, plain means over the sample are those of the book. It is
    kept so small that no row is drawn twice, unless a few heavy rows would leave hardly any.
    """
    random = np.random.default_rng(seed)
    if weights is None:
        return np.sort(random.permutation(rows)[:size])
    most = max(weights.sum() / weights.max(), effective_size(weights) / 2)
    size, order = min(size, int(most + 1e-9)), random.permutation(len(rows))
    shares = (np.arange(size) + random.uniform(0.01, 0.99)) / size
    return np.sort(rows[order[positions_at(weights[order], shares)]])
