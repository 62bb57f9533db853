"""Shares with 95% intervals that take borrowers, and not their months, as independent."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gbst_core.metrics.estimate import Z_95

_NUDGE = 1e-4
_ROUNDING = 1e-9


def shares(
    group: np.ndarray,
    outcome: np.ndarray,
    shape: tuple[int, int],
    weight: np.ndarray,
    borrower: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each outcome's `rate` in each group, from `low` to `high`, and its number of `moves`.

    Each is an array of `shape` (groups, outcomes). The rates of an empty group are NaN.
    """
    groups, outcomes = shape
    size = (int(borrower.max(initial=0)) + 1, groups)
    whole = _by_borrower(group, weight, borrower, size)
    total, squares = whole.sum(axis=0), whole.power(2).sum(axis=0)
    moves, rate, spread = np.zeros(shape, int), np.zeros(shape), np.zeros(shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        for number in range(outcomes):
            these = np.flatnonzero(outcome == number)
            part = _by_borrower(group[these], weight[these], borrower[these], size)
            moves[:, number] = np.bincount(group[these], minlength=groups)
            rate[:, number] = share = part.sum(axis=0) / total
            # Each borrower's (part - share * whole) squared, multiplied out to stay sparse.
            crossed = part.multiply(whole).sum(axis=0)
            spread[:, number] = part.power(2).sum(axis=0) - 2 * share * crossed + share**2 * squares
        variance, borrowers = spread / total[:, None] ** 2, (total**2 / squares)[:, None]
    low, high = _wilson(rate, variance, borrowers, moves.sum(axis=1, keepdims=True))
    return {"moves": moves, "rate": rate, "low": low, "high": high}


def chances_of(
    function: Callable[[np.ndarray], np.ndarray],
    cell: np.ndarray,
    cells: int,
    weight: np.ndarray,
    borrower: np.ndarray,
) -> np.ndarray:
    """Return chances that follow from a table of totals, as rows of values, lows and highs.

    `function` turns (tables, cells) into (tables, chances), and must ignore a table's scale. The
    variance is the delta method's.
    """
    each = _by_borrower(cell, weight, borrower, (int(borrower.max()) + 1, cells))
    total = each.sum(axis=0)
    used, value = np.flatnonzero(total), function(total[None])[0]
    nudges = _NUDGE * total * (used[:, None] == np.arange(cells))
    change = function(total + nudges) - function(total - nudges)
    influence = each[:, used] @ (change / (2 * _NUDGE * total[used, None]))
    borrowers = total.sum() ** 2 / np.sum(each.sum(axis=1) ** 2)
    return np.array([value, *_wilson(value, np.sum(influence**2, axis=0), borrowers, len(cell))])


def _by_borrower(
    cell: np.ndarray, weight: np.ndarray, borrower: np.ndarray, size: tuple[int, int]
) -> Any:
    from scipy import sparse  # the home page imports this module

    return sparse.csr_array((weight, (borrower, cell)), shape=size)


def _wilson(
    rate: np.ndarray, variance: np.ndarray, borrowers: Any, most: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return Wilson's interval for the number of independent trials that has this variance.

    That is at `most` the real number. A rate of 0 or 1 has no variance, so the effective number of
    `borrowers` stands in.
    """
    rate = np.clip(rate, 0, 1)
    binomial = rate * (1 - rate)
    with np.errstate(invalid="ignore", divide="ignore"):
        trials = binomial * (1 - 1 / borrowers) / variance
        varies = (binomial > _ROUNDING) & (variance > _ROUNDING * binomial / most)
        pull = Z_95**2 / np.clip(np.where(varies, trials, borrowers), 1, np.maximum(most, 1))
    centre, half = rate + pull / 2, np.sqrt(pull * binomial + pull**2 / 4)
    low, high = (centre - half) / (1 + pull), (centre + half) / (1 + pull)
    return np.clip(low, 0, rate), np.clip(high, rate, 1)
