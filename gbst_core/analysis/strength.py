"""How well one column alone ranks loans by default, measured on loans it was not fitted to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics import aalen_johansen, concordance_interval
from gbst_core.metrics.life_table import life_table, ratio
from gbst_core.outcomes import DEFAULT, Outcomes, suggest_horizon

SAMPLE = 100_000
FEWEST_DEFAULTS = 25
FOLDS, BANDS = 5, 10
PRIOR_DEFAULTS = 10  # a value with fewer expected defaults is scored nearer the average
CHANCE = "Could be chance"
_WORDS = ((0.7, "Very strong: a leak?"), (0.3, "Strong"), (0.15, "Medium"), (0.0, "Weak"))


@dataclass(frozen=True, eq=False)
class Yardstick:
    """The loans, folds and horizon on which every column of a portfolio is measured."""

    rows: np.ndarray
    outcomes: Outcomes
    horizon: int
    fold: np.ndarray
    defaulted: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(cls, outcomes: Outcomes) -> "Yardstick":
        random = np.random.default_rng(0)
        rows = np.sort(random.permutation(len(outcomes))[:SAMPLE])
        loans, horizon = outcomes[rows], suggest_horizon(outcomes)
        defaulted = loans.ended_by(horizon)
        if defaulted.sum() < FEWEST_DEFAULTS:
            horizon, defaulted = int(loans.last_month.max()), loans.event == DEFAULT
        if defaulted.sum() < FEWEST_DEFAULTS:
            among = f" in a sample of {SAMPLE:,} loans" if len(rows) < len(outcomes) else ""
            raise InputError(
                f"Strength is not measured: it needs {FEWEST_DEFAULTS} defaults, and there are "
                f"{defaulted.sum()}{among}."
            )
        fold = np.empty(len(rows), dtype=int)
        fold[np.lexsort((random.random(len(rows)), defaulted))] = np.arange(len(rows)) % FOLDS
        return cls(rows, loans, horizon, fold, defaulted, _expected_defaults(loans, horizon))

    def gini(self, column: pd.Series) -> tuple[float, str]:
        """Twice the C-index less one, and a word for it. `column` has all the portfolio's rows.

        Each fold is ranked by itself: pooled, the folds' differing averages would rank backwards.
        """
        codes = _codes(column.iloc[self.rows])
        size, results = codes.max() + 1, []
        for fold in range(FOLDS):
            held = self.fold == fold
            observed = np.bincount(codes[~held], self.defaulted[~held], size)
            expected = np.bincount(codes[~held], self.expected[~held], size)
            expected *= observed.sum() / expected.sum()
            risk = (observed + PRIOR_DEFAULTS) / (expected + PRIOR_DEFAULTS)
            results.append(
                concordance_interval(self.outcomes[held], risk[codes[held]], self.horizon)
            )
        gini = max(2 * float(np.mean([result.value for result in results])) - 1, 0.0)
        se = 2 * np.sqrt(sum(result.se**2 for result in results)) / FOLDS
        # Three standard errors, because the folds share training loans and columns are many.
        if gini <= max(3 * se, 0.01):
            return gini, CHANCE
        return gini, next(word for least, word in _WORDS if gini >= least)


def _codes(column: pd.Series) -> np.ndarray:
    """Text by value, numbers in tenths that never split a value, and blanks as 0."""
    if not pd.api.types.is_float_dtype(column) or column.nunique() <= BANDS:
        return pd.factorize(column)[0] + 1
    middle = (column.rank() - 0.5) / column.count()
    return (np.floor(middle * BANDS) + 1).fillna(0).to_numpy(dtype=int)


def _expected_defaults(loans: Outcomes, horizon: int) -> np.ndarray:
    """What an average loan would give in the months that each loan is known to be free of default.

    A prepaid or matured loan is free of it for as long as it would have stayed in view.
    """
    rate = np.nan_to_num(aalen_johansen(loans, horizon)[0])
    before = np.r_[0, rate[:-1]]
    hazard = ratio(np.maximum(rate - before, 0), 1 - before)
    followed = life_table(loans, horizon).followed
    in_view = np.cumsum(hazard * followed)
    afterwards = ratio(in_view[-1] - in_view, followed)
    last = np.minimum(loans.last_month, horizon) - 1
    repaid = (loans.event != DEFAULT) & ~loans.censored
    return np.cumsum(hazard)[last] + repaid * afterwards[last]
