"""Text columns as numbers for a tree: each value stands at its event rate in training."""

import numpy as np

from gbst_core.models.baselines.average import ratio
from gbst_core.models.curves import monthly_totals

# A text value's event rate is drawn towards the portfolio's by this many imagined events.
PRIOR_EVENTS = 20.0
# The trees work in float32, and add up each column to look for blanks.
LARGEST = 1e30


def relative_rates(
    matrix: np.ndarray,
    counts: np.ndarray,
    horizon: int,
    months: np.ndarray,
    happened: np.ndarray,
    weight: np.ndarray,
) -> list[np.ndarray]:
    """For each column, observed over expected events by code; empty for numbers."""
    hazard = ratio(*monthly_totals(months, happened, weight, horizon))
    expected = weight * np.concatenate([[0.0], hazard.cumsum()])[months]
    observed = weight * happened
    rates = []
    for values, codes in zip(matrix.T, counts, strict=True):
        if not codes:
            rates.append(np.zeros(0))
            continue
        known = ~np.isnan(values)
        code = values[known].astype(np.int64)
        totals = [np.bincount(code, events[known], codes) for events in (observed, expected)]
        rates.append((totals[0] + PRIOR_EVENTS) / (totals[1] + PRIOR_EVENTS))
    return rates


def encode(matrix: np.ndarray, rates: list[np.ndarray]) -> np.ndarray:
    # The library refuses a matrix without columns.
    encoded = np.zeros((len(matrix), max(len(rates), 1)), dtype=np.float32)
    for column, rate in enumerate(rates):
        values = matrix[:, column]
        if len(rate):
            values = np.append(rate, np.nan)[np.nan_to_num(values, nan=-1).astype(np.int64)]
        encoded[:, column] = np.clip(values, -LARGEST, LARGEST)
    return encoded
