"""One row for each feature: what it holds, what is missing or suspect, and how strong it is.

Values that look like a code for "not known", such as -1 or 999.

A value is suspected only if it is a usual code and also does not belong among the column's other
values: 99 is ordinary in a percentage, and -1 in a column that has -2.

How well one column alone ranks loans by default, measured on loans it was not fitted to.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics import aalen_johansen, concordance_interval
from gbst_core.metrics.inputs import life_table, ratio
from gbst_core.outcomes import DEFAULT, Outcomes, as_outcomes, suggest_horizon
from gbst_core.portfolio import Portfolio

COLUMNS = ["column", "type", "missing", "distinct", "lowest", "highest", "commonest", "sentinels"]
_MAX_TEXTS_SEARCHED = 1000  # of the commonest; a code for "not known" is never among the rarest

_NINES = [10**digits - 1 for digits in range(2, 13)]
_HIGH = [9, 99.99, 999.9, 999.99, 9999.99, 888, 8888, 2**15 - 1, 2**16 - 1, 2**31 - 1]
_HIGH += [nines - less for nines in _NINES for less in (0, 1, 2)]
_CODES = np.array([-1, *_HIGH, *(-code for code in _HIGH), -(2**15), -(2**31)], dtype=float)
_SENTINEL_WORDS = re.compile(
    r"unknown|missing|null|n/a|xna|not (available|given|known)|[-?.]+|-1|-9+"
)
_NEIGHBOURS = 5

SAMPLE = 100_000
MIN_DEFAULTS = 25
FOLDS, BANDS = 5, 10
PRIOR_DEFAULTS = 10  # a value with fewer expected defaults is scored nearer the average
CHANCE = "Could be chance"
_STRENGTH_WORDS = ((0.7, "Very strong: a leak?"), (0.3, "Strong"), (0.15, "Medium"), (0.0, "Weak"))


@dataclass(frozen=True, eq=False)
class DataQuality:
    table: pd.DataFrame
    """`COLUMNS` in file order, then `gini` and `strength` where they can be measured."""
    notes: list[str]


def data_quality(book: Portfolio) -> DataQuality:
    rows = [{"column": name, **_describe(values)} for name, values in book.features.items()]
    table = pd.DataFrame(rows, columns=COLUMNS)
    if book.outcomes is None:
        return DataQuality(table, ["Strength is not measured: the file has no outcomes."])
    try:
        yardstick = Yardstick.of(as_outcomes(book.outcomes))
    except InputError as error:
        return DataQuality(table, [str(error)])
    try:
        measured = [yardstick.gini(values) for _, values in book.features.items()]
    except InputError:
        reason = "Strength is not measured: too few loans are known to have outlasted a default."
        return DataQuality(table, [reason])
    table = table.join(pd.DataFrame(measured, columns=["gini", "strength"]))
    within = "" if book.mapping.shape == "flag" else f" within {yardstick.horizon} months"
    notes = [
        f"Gini is how well the column alone ranks loans by default{within}, from 0 (no better "
        "than chance) to 1. It is measured on loans it was not fitted to, so many values give "
        "a column no advantage."
    ]
    if len(yardstick.rows) < len(book):
        notes.append(
            f"Gini and strength use a random sample of {len(yardstick.rows):,} of the "
            f"{len(book):,} loans. Everything else uses them all."
        )
    return DataQuality(table, notes)


def _describe(column: pd.Series) -> dict[str, Any]:
    facts: dict[str, Any]
    if pd.api.types.is_float_dtype(column):
        numbers = column.to_numpy(dtype=float)
        values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
        suspects = np.flatnonzero(sentinel_numbers(values, counts))
        facts = {"type": "Number" if (values != np.floor(values)).any() else "Whole number"}
        if len(values):
            facts |= {"lowest": values[0], "highest": values[-1]}
    else:
        tally = column.value_counts()
        values, counts = tally.index[tally > 0].to_numpy(), tally[tally > 0].to_numpy()
        texts = values[:_MAX_TEXTS_SEARCHED]
        suspects = np.flatnonzero([is_sentinel_text(str(text)) for text in texts])
        facts = {"type": "Text"}

    def with_share(at: Any) -> str:
        value, share = values[at], counts[at] / len(column)
        shown = _digits(value) if isinstance(value, float) else value
        if counts[at] < len(column) and not 0.001 <= share <= 0.999:
            return f"{shown} ({'under 0.1%' if share < 0.5 else 'over 99.9%'})"
        return f"{shown} ({share:.1%})"

    return facts | {
        "missing": 1 - counts.sum() / len(column),
        "distinct": len(values),
        "commonest": with_share(counts.argmax()) if len(values) else None,
        "sentinels": ", ".join(map(with_share, suspects)) or None,
    }


def _digits(value: float) -> str:
    """Six significant ones, but an amount keeps its cents."""
    return f"{round(value, 2):.12g}" if abs(value) >= 1000 else f"{value:.6g}"


def sentinel_numbers(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which of a column's sorted distinct values are suspected, given how often each occurs."""
    is_code = np.isin(values, _CODES)
    suspected = np.zeros(len(values), dtype=bool)
    ordinary = values[~is_code]
    if not len(ordinary):
        return suspected
    for at in np.flatnonzero(is_code):
        value, share = values[at], counts[at] / counts.sum()
        if value < 0 <= ordinary[0] and (value < -1 or ordinary[-1] > 1):
            suspected[at] = True  # nothing else is negative, and this is no scale of -1, 0, 1
        elif value > ordinary[-1] and value > 0:
            suspected[at] = _stands_apart(value, counts[at], share, ordinary)
        elif value < ordinary[0] and value < -1:
            suspected[at] = _stands_apart(-value, counts[at], share, -ordinary[::-1])
        if abs(value) in _NINES[1:] and len(ordinary) > 50 and share >= 0.005:
            around = np.r_[counts[max(at - _NEIGHBOURS, 0) : at], counts[at + 1 :][:_NEIGHBOURS]]
            suspected[at] |= counts[at] >= 20 * around.max()  # a spike inside the range
    return suspected


def is_sentinel_text(text: str) -> bool:
    return bool(_SENTINEL_WORDS.fullmatch(text.strip().lower()))


def _stands_apart(value: float, count: int, share: float, below: np.ndarray) -> bool:
    """Whether `value` lies much further above the sorted values than they lie from each other."""
    if value == 9 and (share < 0.02 or (below % 1).any()):
        return False  # the tail of a count
    if np.mean(below % 10 == 9) > 0.5:
        return False  # prices
    gap = value - below[-1]
    if count == 1:
        return bool(value in _NINES[1:] and gap > 2 * (below[-1] - below[0]))
    return bool(gap > 3 * np.diff(below[-_NEIGHBOURS:]).max(initial=1))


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
        if defaulted.sum() < MIN_DEFAULTS:
            horizon, defaulted = int(loans.last_month.max()), loans.event == DEFAULT
        if defaulted.sum() < MIN_DEFAULTS:
            among = f" in a sample of {SAMPLE:,} loans" if len(rows) < len(outcomes) else ""
            raise InputError(
                f"Strength is not measured: it needs {MIN_DEFAULTS} defaults, and there are "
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
        return gini, next(word for least, word in _STRENGTH_WORDS if gini >= least)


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
